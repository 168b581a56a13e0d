/** The Unix user of an isolated app. Its group has the same number. */
export interface AppUser {
  name: string;
  uid: number;
}

/** A gear under isolation. Whatever is done in its home, to files or by running a command, goes by this. */
export interface Tenancy {
  home: string;
  user: AppUser;
  limits(): { memory_limit: number; process_limit: number };
}

// Looked up by path, so that no caller can forget to pass it on. Without isolation it stays empty.
const tenancies = new Map<string, Tenancy>();

const AGENTS_OWN =
  '(?:state\\.json(?:\\.tmp)?|package\\.json|app-root|app-deployments|staging|cache|git|incoming|rescued|trash|run)';
const DEPLOYMENT = '(?:staging/next|app-deployments/[^/]+)';
const APPS_OWN = new RegExp(
  `^(?:${[
    'app-root/(?:data|logs)',
    `${DEPLOYMENT}/(?:repo|dependencies|build-dependencies|shared-defaults|home)`,
    'cache/tools',
    // Out of the app's sight, but its directories come from builds, and go to them.
    'cache/(?:spare|build)/[^/]+',
    `(?!${AGENTS_OWN}(?:/|$))[^/]+`,
  ].join('|')})(?=/|$)`,
);
const ON_THE_WAY = new RegExp(`^(?:app-root|app-deployments|cache|${DEPLOYMENT})$`);

export function beginTenancy(tenancy: Tenancy): void {
  tenancies.set(tenancy.home, tenancy);
}

export function endTenancy(home: string): void {
  tenancies.delete(home);
}

export function hasTenants(): boolean {
  return tenancies.size > 0;
}

/** The isolated gear that `path` is in, as it is written. */
export function tenancyAt(path: string): Tenancy | undefined {
  if (tenancies.size === 0) return undefined;
  for (let end = path.length; end > 0; end = path.lastIndexOf('/', end - 1)) {
    const tenancy = tenancies.get(path.slice(0, end));
    if (tenancy) return tenancy;
  }
  return undefined;
}

/** The top of the app's own directory that `path` is in. Undefined for what only the agent writes. */
export function appsDirectory({ home }: Tenancy, path: string): string | undefined {
  const top = APPS_OWN.exec(path.slice(home.length + 1))?.[0];
  return top && `${home}/${top}`;
}

/** The mode of one of the agent's directories: closed, unless it leads to one of the app's. */
export function agentsMode({ home }: Tenancy, path: string): number {
  return ON_THE_WAY.test(path.slice(home.length + 1)) ? 0o755 : 0o700;
}
