import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll } from 'vitest';

const digest = (kind, data, encoding = 'hex') => createHash(kind).update(data).digest(encoding);

/** Builds gems from `{ name, version, files }`, and serves them on loopback with Bundler's compact index. */
export function useGemServer(gems) {
  const pages = new Map();
  const server = createServer((request, response) => {
    state.requests.push(request.url);
    const body = pages.get(request.url);
    if (body === undefined) response.writeHead(404).end();
    else response.writeHead(200, { ETag: `"${digest('md5', body)}"` }).end(body);
  });
  const state = { url: '', requests: [], gem: (file) => pages.get(`/gems/${file}`) };
  beforeAll(async () => {
    const versions = new Map();
    for (const gem of gems) {
      const { name, version } = gem;
      const bytes = built(gem);
      pages.set(`/gems/${name}-${version}.gem`, bytes);
      pages.set(
        `/info/${name}`,
        `${pages.get(`/info/${name}`) ?? '---\n'}${version} |checksum:${digest('sha256', bytes)}\n`,
      );
      versions.set(name, [...(versions.get(name) ?? []), version]);
    }
    const lines = [...versions].map(
      ([name, all]) => `${name} ${all.join()} ${digest('md5', pages.get(`/info/${name}`))}\n`,
    );
    pages.set('/versions', `created_at: 2024-01-01T00:00:00Z\n---\n${lines.join('')}`);
    await once(server.listen(0, '127.0.0.1'), 'listening');
    state.url = `http://127.0.0.1:${server.address().port}/`;
  }, 120_000);
  afterAll(() => void server.close());
  return state;
}

export function gemspec({ name, version, files }) {
  return `Gem::Specification.new('${name}', '${version}') do |spec|
    spec.summary = spec.author = 'Test'
    spec.files = %w[${Object.keys(files).join(' ')}]
    spec.extensions = spec.files.grep(/extconf/)
    spec.executables = spec.files.grep(/^bin/) { |path| File.basename(path) }
  end`;
}

function built(gem) {
  const cwd = mkdtempSync(join(tmpdir(), 'gear-gem-'));
  try {
    for (const [name, text] of Object.entries({ ...gem.files, 'own.gemspec': gemspec(gem) })) {
      mkdirSync(dirname(join(cwd, name)), { recursive: true });
      writeFileSync(join(cwd, name), text);
    }
    execFileSync('gem', ['build', 'own.gemspec', '--output', 'own.gem'], { cwd, stdio: 'pipe' });
    return readFileSync(join(cwd, 'own.gem'));
  } finally {
    rmSync(cwd, { recursive: true });
  }
}
