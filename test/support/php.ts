import { mkdirSync, readdirSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { needs } from './agent.ts';

export const hasPhp = () =>
  needs('php, php-fpm, composer and nginx', [
    'sh',
    '-c',
    'command -v php && command -v composer && ls /usr/sbin/php-fpm* /usr/sbin/nginx',
  ]);

export const hasApache = () => needs('Apache', ['/usr/sbin/apache2', '-v']);

/** Makes a directory with the host's programs but for those that match `hidden`, and returns a PATH of it. */
export function pathWithout(hidden, directory) {
  mkdirSync(directory, { recursive: true });
  const programs = new Map(
    [dirname(process.execPath), '/usr/sbin', '/usr/bin'].flatMap((folder) =>
      readdirSync(folder).map((name) => [name, join(folder, name)]),
    ),
  );
  programs.set('node', process.execPath);
  for (const [name, path] of programs) if (!hidden.test(name)) symlinkSync(path, join(directory, name));
  return directory;
}

/** A Composer package in the app's packages/ folder. */
export function localPackage(name, version, more = {}) {
  return { [`packages/${name}/composer.json`]: JSON.stringify({ name: `acme/${name}`, version, ...more }) };
}

/** A composer.json that takes its packages from the app's packages/ folder, and none from the network. */
export function composerJson(fields) {
  const repositories = [
    { type: 'path', url: 'packages/*', options: { symlink: false } },
    { 'packagist.org': false },
  ];
  return { 'composer.json': JSON.stringify({ repositories, ...fields }, null, 2) };
}
