import { join } from 'node:path';
import { GearError } from '../../base/errors.ts';
import { rmSync, writeFileSync } from '../../base/guarded-fs.ts';
import { shellWords } from '../../hooks/interpreter.ts';
import { findOnPath } from '../../supervise/path.ts';
import { peek } from '../advice/read.ts';
import type { ServerName, Site } from './server/site.ts';

export const WEB_SERVERS = {
  nginx: { title: 'nginx', programs: ['nginx'], debian: 'nginx' },
  caddy: { title: 'Caddy', programs: ['caddy'], debian: 'caddy' },
  apache: { title: 'Apache', programs: ['apache2', 'httpd'], debian: 'apache2-bin' },
};

/** What a deployment needs of a host: a version such as 8.2, and extensions. */
export interface PhpRecord {
  version: string;
  extensions: string[];
}

/** The record is two lines of text, since assets/php/php reads the first. */
export function recordPhp(dependencies: string, { version, extensions }: PhpRecord): void {
  rmSync(join(dependencies, 'php.txt'), { force: true });
  writeFileSync(join(dependencies, 'php.txt'), `${version}\n${extensions.join(' ')}\n`);
}

export function recordedPhp(dependencies: string): PhpRecord | undefined {
  const [, version, extensions = ''] = /^(\d+\.\d+)\n([\w .-]*)\n/.exec(peek(dependencies, 'php.txt')) ?? [];
  return version ? { version, extensions: extensions.split(' ').filter(Boolean) } : undefined;
}

/** The names of a program for one version of PHP, as on Debian and on Alpine, and then its plain name. */
export function namesFor(program: string, version: string): string[] {
  return [program + version, program + version.replace('.', ''), program];
}

export function findFpm(version: string, path: string | undefined): string | undefined {
  return findServer(namesFor('php-fpm', version), path);
}

export function missingFpm(version: string): GearError {
  return new GearError(
    'runtime_unavailable',
    `This host has no php-fpm for PHP ${version}.`,
    `Install it. On Debian or Ubuntu: apt install php${version}-fpm`,
  );
}

/** The best of the web servers that can serve the site and that the host has. */
export function findWebServer(
  { servers, reason, root, htaccess }: Site,
  path: string | undefined,
): { name: ServerName; program: string } {
  for (const name of servers) {
    const program = findServer(WEB_SERVERS[name].programs, path);
    if (program) return { name, program };
  }
  const { title, debian } = WEB_SERVERS[servers[0] ?? 'nginx'];
  const isGuarded = servers[0] === 'apache' && htaccess.some(({ kind }) => kind === 'guards');
  const without = `\nTo serve the app without the rules of its .htaccess files, put this line in a Procfile: web: heroku-php-nginx ${shellWords([root])}`;
  throw new GearError(
    'runtime_unavailable',
    reason
      ? `This app needs ${title}, since ${reason}, and this host has none.`
      : 'This host has no web server to put in front of php-fpm: nginx, Caddy or Apache.',
    `Install ${title}; its own service need not run. On Debian or Ubuntu: apt install ${debian}${isGuarded ? without : ''}`,
  );
}

/** Servers are installed in the sbin beside a bin, which is often not on a user's PATH. */
function findServer(names: string[], path = ''): string | undefined {
  const searched = path.replace(/([^:]*)\/bin\/?(?=:|$)/g, '$1/bin:$1/sbin');
  return names.map((name) => findOnPath(name, searched)).find(Boolean);
}
