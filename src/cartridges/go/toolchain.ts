import { homedir } from 'node:os';
import { join } from 'node:path';
import { GearError } from '../../base/errors.ts';
import { readIfExists } from '../../base/files.ts';
import { tenancyAt } from '../../base/tenancy.ts';
import { inherited } from '../../gear/environment.ts';
import type { Environment } from '../../gear/state.ts';
import { filesIn } from '../../hooks/find.ts';
import { runQuietly, type Workplace } from '../../supervise/command.ts';
import { findOnPath } from '../../supervise/path.ts';
import type { BuildSite } from '../cartridge.ts';
import { withNetwork } from '../network.ts';

const HOST_SETTINGS = [
  'GOPROXY',
  'GONOPROXY',
  'GOPRIVATE',
  'GOSUMDB',
  'GONOSUMDB',
  'GOINSECURE',
  'GOTOOLCHAIN',
];
const HOST_CACHES = ['GOCACHE', 'GOMODCACHE'];

/** The app's PATH, and then the places in which Go is installed without being on a service's PATH. */
export function pathWithGo(path: string | undefined): string {
  if (findOnPath('go', path)) return path ?? '';
  const versioned = filesIn('/usr/lib', '.')
    .filter((name) => /^go-1\.\d+$/.test(name))
    .sort((a, b) => b.localeCompare(a, 'en', { numeric: true }));
  return [path, '/usr/local/go/bin', ...versioned.map((name) => `/usr/lib/${name}/bin`)].join(':');
}

export function requireGo({ env }: Workplace): void {
  if (findOnPath('go', env.PATH)) return;
  throw new GearError(
    'build_failed',
    "This is a Go app, and the app's PATH has no go.",
    'Install Go on the host, from go.dev/dl into /usr/local/go or with `apt install golang-go`. From Go 1.21 on, it downloads the version that go.mod asks for. Or deploy the app from a Dockerfile.',
  );
}

/** Where the go command runs: with the host's settings under the app's own, and the gear's caches. */
export function goPlace({ gear, place }: BuildSite, flags: string[]): Workplace {
  const { env } = withNetwork(place, []);
  const caches = join(gear.paths.toolCaches, 'go');
  return {
    ...place,
    env: {
      GOPATH: caches,
      GOCACHE: join(caches, 'build'),
      ...savedSettings(),
      // An isolated app could not write to the agent's caches, and must not share one with other apps.
      ...inherited(tenancyAt(place.cwd) ? HOST_SETTINGS : [...HOST_SETTINGS, ...HOST_CACHES]),
      ...(gear.state.settings.runtimes === 'host' && { GOTOOLCHAIN: 'local' }),
      ...env,
      GOFLAGS: [...flags, env.GOFLAGS ?? []].flat().join(' '),
    },
  };
}

/** The version that the go command chooses for the app. It downloads that toolchain if it has to. */
export async function selectToolchain(place: Workplace): Promise<string> {
  const { cwd, env, signal, timeoutSeconds } = place;
  // Unlike `go version`, this also fails where go.mod asks for a newer Go than may be used.
  const script = 'go version && { [ ! -e go.mod ] || go list -m >/dev/null; }';
  const { status, output } = await runQuietly(
    { argv: ['/bin/sh', '-c', script], cwd, env },
    { signal, timeoutMs: timeoutSeconds * 1000 },
  );
  const [, version] = /^go version (?:go)?(\S+)/m.exec(output) ?? [];
  const isTooOld = /requires go ?>=/.test(output);
  // Any other fault of the module is for the build to report.
  if (version && !isTooOld) return version;
  throw new GearError(
    'build_failed',
    `The Go that the app asks for cannot be used. ${status === 'timeout' ? 'Getting it timed out.' : output.trim()}`,
    isTooOld
      ? 'Install that Go on the host, or let Go download it: gear env set GOTOOLCHAIN=auto'
      : 'Check the "go" and "toolchain" lines of go.mod and that the host reaches its GOPROXY, or install that Go on the host.',
  );
}

/** What `go env -w` has saved for the agent's user. An app has another HOME, so its go would not find that. */
function savedSettings(): Environment {
  const file = process.env.GOENV ?? join(process.env.XDG_CONFIG_HOME ?? join(homedir(), '.config'), 'go/env');
  const lines = (readIfExists(file)?.toString() ?? '').matchAll(/^(\w+)=(.*)/gm);
  return Object.fromEntries(
    [...lines].flatMap(([, name = '', value = '']) => (HOST_SETTINGS.includes(name) ? [[name, value]] : [])),
  );
}
