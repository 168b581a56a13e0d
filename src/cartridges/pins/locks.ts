import { join } from 'node:path';
import { existsSync, readdirSync } from '../../base/guarded-fs.ts';
import { choosePackageManager } from '../node/package-manager.ts';
import { needsNode } from '../python/plan.ts';
import { dependencySource } from '../python/source.ts';
import { isExportedTo } from './python-lock.ts';

interface Lock {
  /** The files that pin one tool's dependencies. Only the first that exists is named. */
  files: RegExp;
  /** The cartridge that installs this language's dependencies, if one does. */
  cartridge?: 'node' | 'python' | 'go' | 'ruby' | 'php';
  /** The command that installs from it. */
  install: string;
  /** Matches a command of the app's own that reads it. */
  readBy: RegExp;
  /** For Python, the command that writes its versions to requirements.txt. */
  exportWith?: string;
  /** A file that shows that the dependencies are committed. */
  vendored?: string;
}

const LOCKS: Lock[] = [
  { files: /^npm-shrinkwrap\.json$/, cartridge: 'node', install: 'npm ci', readBy: /\bnpm (ci|install|i)\b/ },
  { files: /^package-lock\.json$/, cartridge: 'node', install: 'npm ci', readBy: /\bnpm (ci|install|i)\b/ },
  {
    files: /^yarn\.lock$/,
    cartridge: 'node',
    install: 'yarn install',
    readBy: /\byarn( install| --|[ \t]*($|[;&]))/m,
  },
  { files: /^pnpm-lock\.yaml$/, cartridge: 'node', install: 'pnpm install', readBy: /\bpnpm (install|i)\b/ },
  { files: /^bun\.lockb?$/, cartridge: 'node', install: 'bun install', readBy: /\bbun (install|i|ci)\b/ },
  { files: /^deno\.lock$/, cartridge: 'node', install: 'deno install', readBy: /\bdeno [a-z]/ },
  {
    files: /^requirements\.txt$/,
    cartridge: 'python',
    install: 'pip install',
    readBy: /\bpip3? .*\b(install|sync)\b/,
  },
  {
    files: /^uv\.lock$/,
    cartridge: 'python',
    install: 'uv sync',
    readBy: /\buv (sync|run|export)\b/,
    exportWith: 'uv export --no-dev --no-hashes --no-emit-project -o requirements.txt',
  },
  {
    files: /^poetry\.lock$/,
    cartridge: 'python',
    install: 'poetry install',
    readBy: /\bpoetry (install|sync|export)\b/,
    exportWith: 'poetry export -o requirements.txt',
  },
  {
    files: /^pdm\.lock$/,
    cartridge: 'python',
    install: 'pdm sync',
    readBy: /\bpdm (install|sync|export)\b/,
    exportWith: 'pdm export --prod -o requirements.txt',
  },
  {
    files: /^Pipfile\.lock$/,
    cartridge: 'python',
    install: 'pipenv sync',
    readBy: /\bpipenv (install|sync|requirements)\b/,
    exportWith: 'pipenv requirements > requirements.txt',
  },
  {
    files: /^pylock(\.[\w-]+)?\.toml$/,
    cartridge: 'python',
    install: 'uv pip sync pylock.toml',
    readBy: /\bpylock\b/,
  },
  {
    files: /^requirements\.lock$/,
    cartridge: 'python',
    install: 'pip install -r requirements.lock',
    readBy: /\brequirements\.lock\b|\brye sync\b/,
  },
  {
    files: /^(conda-lock\.yml|environment\.ya?ml)$/,
    cartridge: 'python',
    install: 'conda',
    readBy: /conda|mamba/,
  },
  { files: /^pixi\.lock$/, cartridge: 'python', install: 'pixi install', readBy: /\bpixi\b/ },
  {
    files: /^(Gemfile(\.lock)?|gems\.locked)$/,
    cartridge: 'ruby',
    install: 'bundle install',
    readBy: /\bbundler?( exec| install|[ \t]*$)|\brails\b/m,
  },
  {
    files: /^composer\.lock$/,
    cartridge: 'php',
    install: 'composer install',
    readBy: /\bcomposer(\.phar)? .*\binstall\b|\bcomposer(\.phar)? i\b/,
    vendored: 'vendor/autoload.php',
  },
  { files: /^go\.(mod|sum)$/, cartridge: 'go', install: 'go build', readBy: /\bgo (build|run|install)\b/ },
  { files: /^Cargo\.lock$/, install: 'cargo build --locked', readBy: /\bcargo\b/ },
  { files: /^mix\.lock$/, install: 'mix deps.get', readBy: /\bmix [a-z]/ },
  { files: /^gradle\.lockfile$/, install: 'gradle build', readBy: /\bgradlew?\b/ },
  {
    files: /^packages\.lock\.json$/,
    install: 'dotnet restore',
    readBy: /\bdotnet (restore|build|publish|run)\b/,
  },
  { files: /^cpanfile\.snapshot$/, install: 'carton install', readBy: /\b(carton|carmel|cpm)\b/ },
];

/** A notice for each lock file that neither the cartridge nor one of the app's `commands` installs from. */
export function unreadLocks(repo: string, cartridge: string | undefined, commands: string): string[] {
  // In reverse, a lock file comes before the manifest that it is named after.
  const names = readdirSync(repo).sort().reverse();
  // These cartridges install from their language's lock file, and from that of the app's assets.
  const isLater = cartridge === 'go' || cartridge === 'ruby' || cartridge === 'php';
  const python = cartridge === 'python' ? dependencySource(repo, false)?.file : undefined;
  const usesNode = isLater || (cartridge === 'python' && needsNode(repo));
  const manager = cartridge === 'node' || usesNode ? choosePackageManager(repo) : undefined;
  return LOCKS.flatMap((lock) => {
    const file = names.find((name) => lock.files.test(name));
    if (!file || lock.readBy.test(commands) || file === manager?.lockFile || file === python) return [];
    if (lock.vendored && existsSync(join(repo, lock.vendored))) return [];
    if (isLater && lock.cartridge === cartridge) return [];
    const start = `${file} is not honoured`;
    const byHook = `run "${lock.install}" in a build hook`;
    if (cartridge === 'python' && lock.cartridge === cartridge)
      return unreadPythonLock(repo, file, lock, python);
    if (cartridge === undefined || lock.cartridge !== (usesNode ? 'node' : cartridge))
      return `${start}: nothing in this deploy installs from it. If the app needs those dependencies, ${byHook}.`;
    if (manager?.lockFile)
      return `${start}: ${manager.name} installs from ${manager.lockFile}. Remove the lock file that is not in use.`;
    return `${start}: npm installs the newest versions that package.json allows. To pin them, commit a package-lock.json, or use a Dockerfile.`;
  });
}

/** `used` is the file that the python cartridge installs from. */
function unreadPythonLock(repo: string, file: string, lock: Lock, used: string | undefined): string[] {
  if (file === 'requirements.txt' || isExportedTo(repo, file, 'requirements.txt')) return [];
  const fix = lock.exportWith
    ? `${used && used !== 'pyproject.toml' ? `remove ${used}, or ` : ''}commit them as requirements.txt: ${lock.exportWith}`
    : `pin them in requirements.txt, or run "${lock.install}" in a build hook.`;
  const cause = used ? `the packages are installed from ${used}` : 'nothing in this deploy installs from it';
  return [`${file} is not honoured: ${cause}. To get the locked versions, ${fix}`];
}
