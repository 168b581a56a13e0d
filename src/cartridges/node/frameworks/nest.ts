import { z } from 'zod';
import { peek } from '../../advice/read.ts';
import { combine } from '../../plan/plan.ts';
import { readPackageJson } from '../package-json.ts';
import { fixedPortPlan } from './fixed-port.ts';
import { has, pathSetting, plainPath, rangeOf, withoutComments } from './project.ts';
import { buildWith, serverFramework, startWith } from './server.ts';

const STOCK = /nest start(?: \w[\w-]*)?|node (?:\.\/)?dist\/(?:src\/)?main(?:\.js)?/;

const path = z.string().transform(plainPath).optional().catch(undefined);
const projectSchema = z.object({ root: path, sourceRoot: path, entryFile: path });
const settingsSchema = projectSchema.extend({ projects: z.record(z.string(), projectSchema).catch({}) });
type Project = z.output<typeof projectSchema>;

/** `nest start` compiles the app each time, so the built main file is started in its place. */
export const nest = serverFramework({
  name: 'NestJS',
  detect({ repo }) {
    if (!rangeOf(repo, '@nestjs/core')) return undefined;
    return has(repo, 'nest-cli.json') ? 'nest-cli.json' : 'package.json';
  },

  plan({ repo, built }) {
    const name = /\bnest start (\w[\w-]*)/.exec(readPackageJson(repo).scripts.start ?? '')?.[1];
    const project = projectOf(repo, name);
    const hasCli = rangeOf(repo, '@nestjs/cli') !== undefined;
    const files = mainFiles(repo, project);
    const main = built ? files.find((file) => has(repo, file)) : hasCli && files[0];
    return combine(
      hasCli ? buildWith(repo, name ? `nest build ${name}` : 'nest build') : {},
      startWith(repo, STOCK, (stock) => {
        const own = /^node (\S+?)(\.js)?(?: |$)/.exec(stock)?.[1];
        if (own && (!built || has(repo, `${own}.js`))) return undefined;
        // These options choose what runs, or pass arguments to it.
        if (!main || / (-[cep]|--(exec|config|path|entryFile|sourceRoot)?)([ =]|$)/.test(stock))
          return undefined;
        const envFiles = stock.match(/--env-file[ =]\S+/g) ?? [];
        return { command: ['node', '--enable-source-maps', ...envFiles, main].join(' ') };
      }),
      fixedPortPlan(repo, `${project.sourceRoot ?? 'src'}/${project.entryFile ?? 'main'}.ts`),
    );
  },
});

function projectOf(repo: string, name: string | undefined): Project {
  try {
    const settings = settingsSchema.parse(JSON.parse(peek(repo, 'nest-cli.json')));
    return settings.projects[name ?? ''] ?? settings;
  } catch {
    // The file is optional, and Nest's build reports a mistake in it.
    return {};
  }
}

/** The compiler keeps the source's folders in its output once any TypeScript file lies outside them. */
function mainFiles(repo: string, { root, sourceRoot = 'src', entryFile = 'main' }: Project): string[] {
  const configs = [root ? `${root}/tsconfig.app.json` : [], 'tsconfig.build.json', 'tsconfig.json'].flat();
  const named = configs.map((file) => pathSetting(withoutComments(peek(repo, file)), 'outDir')).find(Boolean);
  const out = [named ?? 'dist', root ?? []].flat().join('/');
  return [`${out}/${entryFile}.js`, `${out}/${sourceRoot}/${entryFile}.js`, `${out}/src/${entryFile}.js`];
}
