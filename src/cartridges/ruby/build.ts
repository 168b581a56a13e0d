import { join } from 'node:path';
import { assetPath } from '../../base/assets.ts';
import { GearError } from '../../base/errors.ts';
import { readHead } from '../../base/files.ts';
import {
  chmodSync,
  existsSync,
  lstatSync,
  mkdirSync,
  readFileSync,
  writeFileSync,
} from '../../base/guarded-fs.ts';
import { filesIn } from '../../hooks/find.ts';
import { runQuietly, runStep } from '../../supervise/command.ts';
import type { BuildSite } from '../cartridge.ts';
import { installWithNodeModules } from '../node/assets.ts';
import { runBuildScript } from '../node/build.ts';
import { planGemInstall } from './bundle.ts';
import { readBundle } from './gemfile.ts';
import { runsBuildScript, usesNode } from './plan.ts';
import { hasAssets, isRails } from './rails.ts';

const RUBY_SHEBANG = /^(\xef\xbb\xbf)?#![^\n]*\bruby[\d.]*(\.exe)?\r?\n/;

export async function buildRubyApp(site: BuildSite): Promise<void> {
  const { repo } = site.paths;
  mendScripts(repo);
  const bundle = readBundle(repo);
  if (!bundle && site.plan.web) await requireHostPuma(site);
  const gems = bundle && (await planGemInstall(site, bundle));
  const install = async (): Promise<void> => gems?.install();
  const nodeSite = usesNode(repo) ? await installWithNodeModules(site, gems?.inputs, install) : undefined;
  if (gems && !nodeSite) await site.dependencies(gems.inputs, install);
  gems?.finish();
  if (nodeSite && runsBuildScript(repo)) await runBuildScript(nodeSite);

  const { place } = nodeSite ?? site;
  const run = (name: string, args: string[]): Promise<void> => {
    place.report({ type: 'step', text: `Running ${name}` });
    return runStep(name, [...(bundle ? ['bundle', 'exec'] : []), ...args], place, 'build_failed');
  };
  // git has no empty directories, and Rails and puma expect these.
  for (const path of isRails(repo) ? ['log', 'tmp', 'tmp/pids'] : [])
    if (!lstatSync(join(repo, path), { throwIfNoEntry: false }) && existsSync(join(repo, path, '..')))
      mkdirSync(join(repo, path));
  if (hasAssets(repo))
    await run('rake assets:precompile', [
      'rake',
      `--rakelibdir=rakelib:${assetPath('ruby/tasks')}`,
      'assets:precompile',
    ]);
  if (site.plan.framework?.value === 'Jekyll')
    await run('jekyll build', ['jekyll', 'build', '--destination', '_site']);
}

/** The scripts in bin/ name the Ruby of the machine that made them, and lose their executable bit on Windows. */
function mendScripts(repo: string): void {
  for (const path of filesIn(repo, 'bin').map((name) => join(repo, 'bin', name))) {
    if (!lstatSync(path).isFile() || !RUBY_SHEBANG.test(readHead(path, 256).toString('latin1'))) continue;
    writeFileSync(
      path,
      readFileSync(path, 'latin1').replace(RUBY_SHEBANG, '#!/usr/bin/env ruby\n'),
      'latin1',
    );
    chmodSync(path, 0o755);
  }
}

async function requireHostPuma({ place }: BuildSite): Promise<void> {
  const argv = ['puma', '--version'];
  const { status } = await runQuietly({ ...place, argv }, { signal: place.signal, timeoutMs: 60_000 });
  if (status === 0) return;
  throw new GearError(
    'build_failed',
    'The app has no Gemfile, and the host has no puma to serve it with.',
    'Run "bundle init", then "bundle add" with puma and each gem that the app requires, and commit the result.',
  );
}
