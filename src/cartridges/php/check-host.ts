import { GearError } from '../../base/errors.ts';
import { quoted } from '../../base/text.ts';
import { runQuietly, type Workplace } from '../../supervise/command.ts';
import { findOnPath } from '../../supervise/path.ts';
import type { ArrivalSite } from '../cartridge.ts';
import { serverOptionsOf } from './detect.ts';
import { frameworkOf } from './frameworks/index.ts';
import { findFpm, findWebServer, missingFpm, namesFor, recordedPhp, recordPhp } from './host.ts';
import { extensionRequirements, isMet, type Requirement, versionRequirements } from './requirements.ts';
import { readSite, type ServerName, type Site } from './server/site.ts';

interface Php {
  /** Such as 8.2.29, and 8.2. */
  release: string;
  version: string;
  extensions: string[];
}

const DESCRIBE = 'echo "PHP=", PHP_VERSION, " ", implode(",", get_loaded_extensions()), "\\n";';

/** Every version that a host might have under a name of its own, the newest first. */
const VERSIONS = Array.from({ length: 44 }, (_, index) => ((99 - index) / 10).toFixed(1));

/** The Debian packages that have several extensions, or another name. */
const PACKAGES: [RegExp, string][] = [
  [/^(dom|simplexml|xml\w*|xsl)$/, 'xml'],
  [/^(mysql\w+|pdo_mysql)$/, 'mysql'],
  [/^pdo_pgsql$/, 'pgsql'],
  [/^pdo_sqlite$/, 'sqlite3'],
  [/^zend-opcache$/, 'opcache'],
  [/^(calendar|ctype|exif|ffi|fileinfo|ftp|gettext|iconv|pdo|phar|posix|sockets|tokenizer)$/, 'common'],
];

/** Names in the deployment the host's PHP that suits the app, the default one if it does. Returns its version. */
export async function choosePhp({ paths, place }: ArrivalSite): Promise<string> {
  const { repo, dependencies } = paths;
  const wanted = versionRequirements(repo, place.env);
  const unmetBy = ({ release }: Php): Requirement[] => wanted.filter((each) => !isMet(each, release));
  const found: Php[] = [];
  for await (const php of installedPhps(place)) {
    found.push(php);
    if (unmetBy(php).length > 0) continue;
    const needed = [
      ...extensionRequirements(repo, place.env),
      ...(frameworkOf(repo)?.extensions?.(repo, place.env) ?? []),
    ];
    requireExtensions(php, needed);
    recordPhp(dependencies, {
      version: php.version,
      extensions: [...new Set(needed.map((each) => each.wanted))],
    });
    place.report({ type: 'step', text: `Using the host's PHP ${php.release}` });
    return php.version;
  }
  // A version that is out of support is suggested only where no later one will do.
  const fitting = ['8.4', '8.3', '8.2', ...VERSIONS.toReversed()].find((version) =>
    wanted.every((each) => isMet(each, `${version}.99`)),
  );
  const asks = (found[0] ? unmetBy(found[0]) : wanted)
    .slice(0, 3)
    .map((each) => `${quoted(each.wanted)} (${each.source})`);
  const has =
    found.length > 0 ? `PHP ${[...new Set(found.map(({ release }) => release))].join(' and ')}` : 'no PHP';
  const name = found.length > 0 ? `php${fitting}` : 'php';
  throw new GearError(
    'runtime_unavailable',
    `The app needs PHP${asks.length > 0 ? ` ${asks.join(' and ')}` : ''}, and this host has ${has}.`,
    fitting
      ? `Install ${found.length > 0 ? `PHP ${fitting} beside it` : 'it'} (on Debian or Ubuntu: apt install ${name}-cli ${name}-fpm${found.length > 0 ? ', from deb.sury.org if the release has another version' : ''}), or use a Dockerfile.`
      : `No version of PHP meets all of ${wanted
          .slice(0, 5)
          .map((each) => `${quoted(each.wanted)} (${each.source})`)
          .join(', ')}. Correct one of them.`,
  );
}

/** For a gear that is sent a deployment. Returns the version of PHP that it was built with. */
export async function requireRecordedPhp({ paths, place }: ArrivalSite): Promise<string> {
  const { version = '', extensions = [] } = recordedPhp(paths.dependencies) ?? {};
  const php = await describe('php', place);
  if (!php || php.version !== version) {
    throw new GearError(
      'runtime_unavailable',
      `The deployment was built with PHP ${version}, and this host has ${php ? `PHP ${php.release}` : 'no PHP'}.`,
      `Install PHP ${version} here. On Debian or Ubuntu: apt install php${version}-cli php${version}-fpm`,
    );
  }
  requireExtensions(
    php,
    extensions.map((wanted) => ({ wanted, source: 'the deployment' })),
  );
  return version;
}

/** Makes sure of php-fpm and a web server, if the app's web process needs them. */
export async function checkServers(
  { paths, place }: ArrivalSite,
  version: string,
): Promise<{ site: Site; server: ServerName } | undefined> {
  const options = serverOptionsOf(paths.repo);
  if (!options) return undefined;
  const fpm = findFpm(version, place.env.PATH);
  if (!fpm) throw missingFpm(version);
  if (fpm.endsWith('/php-fpm') && !(await outputOf([fpm, '-n', '-v'], place)).includes(`PHP ${version}.`))
    throw missingFpm(version);
  const site = readSite(paths.repo, options);
  return { site, server: findWebServer(site, place.env.PATH).name };
}

async function* installedPhps(place: Workplace): AsyncGenerator<Php> {
  const usual = await describe('php', place);
  if (usual) yield usual;
  for (const version of VERSIONS) {
    const name = namesFor('php', version).find((each) => each !== 'php' && findOnPath(each, place.env.PATH));
    const php = name && version !== usual?.version && (await describe(name, place));
    if (php) yield php;
  }
}

async function describe(program: string, place: Workplace): Promise<Php | undefined> {
  const quiet = ['-d', 'display_startup_errors=0', '-d', 'log_errors=0'];
  const output = await outputOf([program, ...quiet, '-r', DESCRIBE], place);
  const [, release, version, names = ''] = /^PHP=((\d+\.\d+)\.\d+)\S* (.*)$/m.exec(output) ?? [];
  if (!release || !version) return undefined;
  return { release, version, extensions: names.toLowerCase().replaceAll(' ', '-').split(',') };
}

async function outputOf(argv: string[], { cwd, env, signal }: Workplace): Promise<string> {
  return (await runQuietly({ argv, cwd, env }, { signal, timeoutMs: 30_000 })).output;
}

function requireExtensions({ version, extensions }: Php, needed: Requirement[]): void {
  const missing = needed.filter(
    ({ wanted }, at) =>
      !extensions.includes(wanted) && needed.findIndex((each) => each.wanted === wanted) === at,
  );
  if (missing.length === 0) return;
  const packages = missing.map(({ wanted }) => PACKAGES.find(([names]) => names.test(wanted))?.[1] ?? wanted);
  throw new GearError(
    'runtime_unavailable',
    `The host's PHP ${version} lacks ${missing.map(({ wanted, source }) => `ext-${wanted} (${source})`).join(', ')}.`,
    `Install what is missing. On Debian or Ubuntu: apt install ${[...new Set(packages)].map((name) => `php${version}-${name}`).join(' ')}`,
  );
}
