import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { create as createTar } from 'tar';

const PLATFORM = `linux-${process.arch}`;

/**
 * A server on the loopback address that is laid out like nodejs.org/dist below /dist, and like the npm registry below
 * /npm. Its releases are small: each is the host's Node behind a script that sets $RELEASE to its version.
 */
export class NodeMirror {
  files = new Map();
  requests = [];
  /** A function of a path. The answer waits for what it returns. */
  before;
  #server = createServer(async (request, response) => {
    // A client that takes this server for its proxy sends a whole URL.
    const { pathname } = new URL(request.url, this.url);
    this.requests.push(request.url);
    await this.before?.(pathname);
    response.statusCode = this.files.has(pathname) ? 200 : 404;
    response.end(this.files.get(pathname));
  });

  get url() {
    return `http://127.0.0.1:${this.#server.address().port}`;
  }

  async start(official, onNpm = []) {
    await once(this.#server.listen(0, '127.0.0.1'), 'listening');
    const index = official.map((version) => ({ version: `v${version}`, files: [PLATFORM] }));
    this.files.set('/dist/index.json', JSON.stringify(index));
    for (const version of official) {
      const name = `node-v${version}-${PLATFORM}`;
      const archive = await tarOf(name, { 'bin/node': scriptFor(version) });
      this.files.set(this.archivePath(version), archive);
      this.files.set(
        `/dist/v${version}/SHASUMS256.txt`,
        `${hash('sha256', archive, 'hex')}  ${name}.tar.gz\n`,
      );
    }
    await this.#publish(`node-${PLATFORM}`, onNpm, (version) => ({ 'bin/node': scriptFor(version) }));
    await this.#publish('npm', ['11.0.0'], () => ({ 'bin/npm-cli.js': '', 'bin/npx-cli.js': '' }));
  }

  archivePath(version) {
    return `/dist/v${version}/node-v${version}-${PLATFORM}.tar.gz`;
  }

  packagePath(version, name = `node-${PLATFORM}`) {
    return `/npm/${name}/-/${name}-${version}.tgz`;
  }

  downloadsOf(version) {
    return this.requests.filter((url) => url.endsWith(this.archivePath(version))).length;
  }

  close() {
    this.#server.close().closeAllConnections();
  }

  async #publish(name, versions, filesOf) {
    const manifests = {};
    for (const version of versions) {
      const manifest = { name, version };
      const archive = await tarOf('package', {
        'package.json': JSON.stringify(manifest),
        ...filesOf(version),
      });
      const path = this.packagePath(version, name);
      this.files.set(path, archive);
      const dist = { tarball: this.url + path, integrity: `sha512-${hash('sha512', archive, 'base64')}` };
      manifests[version] = { ...manifest, dist };
    }
    const packument = { name, 'dist-tags': { latest: versions.at(-1) }, versions: manifests };
    this.files.set(`/npm/${name}`, JSON.stringify(packument));
  }
}

const hash = (algorithm, bytes, encoding) => createHash(algorithm).update(bytes).digest(encoding);

const scriptFor = (version) =>
  `#!/bin/sh\n[ "$1" = --version ] && echo v${version} && exit\nRELEASE=${version} exec '${process.execPath}' "$@"\n`;

async function tarOf(top, files) {
  const cwd = mkdtempSync(join(tmpdir(), 'gear-release-'));
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(cwd, top, name)), { recursive: true });
    writeFileSync(join(cwd, top, name), text, { mode: 0o755 });
  }
  const archive = await createTar({ cwd, gzip: true }, [top]).concat();
  rmSync(cwd, { recursive: true });
  return archive;
}
