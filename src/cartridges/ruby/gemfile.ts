import { filesIn } from '../../hooks/find.ts';
import { textIn } from '../pins/files.ts';

/** What can be known of an app's gems without running its Gemfile, which is Ruby code. */
export interface Bundle {
  gemfile: string;
  lockFile: string;
  /** The lock file's text, which is empty if there is none. */
  lock: string;
  /** The gems that the Gemfile lists for production, and those that it lists only for development and tests. */
  listed: string[];
  leftOut: string[];
  /** Whether the app uses a gem, which another gem may have brought in. */
  has(gem: string): boolean;
}

const LEFT_OUT = /^(development|test)$/;
const OPENS_BLOCK = /^\s*(if|unless|case|begin|def)\b|\bdo(\s*\|.*\|)?\s*$/;

export function readBundle(repo: string): Bundle | undefined {
  const names = filesIn(repo, '.');
  const gemfile = ['Gemfile', 'gems.rb'].find((name) => names.includes(name));
  if (!gemfile) return undefined;
  const lockFile = gemfile === 'Gemfile' ? 'Gemfile.lock' : 'gems.locked';
  const [text = '', lock = ''] = [gemfile, lockFile].map((name) => textIn(repo, name));
  const { listed, leftOut } = gemsIn(text);
  const locked = [...lock.matchAll(/^ {4}([\w.-]+) \(/gm)].map(([, name]) => name);
  const has = (gem: string): boolean =>
    listed.includes(gem) || (locked.includes(gem) && !leftOut.includes(gem));
  return { gemfile, lockFile, lock, listed, leftOut, has };
}

/** Ruby code without its lines of comments. */
export function codeIn(repo: string, name: string): string {
  return textIn(repo, name).replace(/^[ \t]*#.*/gm, '');
}

/** Whether a lock file was resolved for a Linux on this processor, or for any platform. */
export function locksPlatform(lock: string, arch: string): boolean {
  const cpu = { x64: 'x86_64', arm64: 'aarch64' }[arch] ?? arch;
  const platforms = /^PLATFORMS\n((?: {2}.*\n?)*)/m.exec(lock)?.[1]?.split(/\s+/) ?? [];
  return platforms.some((name) => ['ruby', `${cpu}-linux`, `${cpu}-linux-gnu`].includes(name));
}

export function withoutSection(lock: string, heading: 'RUBY VERSION' | 'BUNDLED WITH'): string {
  return lock.replace(new RegExp(`\\n${heading}\\n +\\S.*\\n?`), '');
}

function gemsIn(text: string): Pick<Bundle, 'listed' | 'leftOut'> {
  const [listed, leftOut]: [string[], string[]] = [[], []];
  const blocks: string[][] = [];
  const groupsIn = (list = ''): string[] => list.replace(/\w+: *\w+|%[iw]/g, '').match(/\w+/g) ?? [];
  for (const line of text.split('\n').map((each) => each.replace(/(^|\s)#.*/, ''))) {
    const [, name] = /^\s*gem[\s(]+["']([\w.-]+)["']/.exec(line) ?? [];
    if (name) {
      const [, own] = /\bgroups?(?::| *=>) *((?:%[iw])?[[(][^\])]*|[:"']\w+)/.exec(line) ?? [];
      const groups = [...blocks.flat(), ...groupsIn(own)];
      (groups.length > 0 && groups.every((group) => LEFT_OUT.test(group)) ? leftOut : listed).push(name);
    } else if (OPENS_BLOCK.test(line)) blocks.push(groupsIn(/^\s*group\b(.*)\bdo\s*$/.exec(line)?.[1]));
    else if (/^\s*end\b/.test(line)) blocks.pop();
  }
  return { listed, leftOut: leftOut.filter((name) => !listed.includes(name)) };
}
