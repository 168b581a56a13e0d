import { execa } from 'execa';
import { GearError } from '../base/errors.ts';

interface Account {
  uid: number;
  gid: number;
  home: string;
  shell: string;
}

/** Undefined also if the host's accounts cannot be looked up. */
export async function accountOf(user: string): Promise<Account | undefined> {
  const [name, , uid, gid, , home = '', shell = ''] = await lookUp('passwd', user).catch(() => []);
  return name ? { uid: Number(uid), gid: Number(gid), home, shell } : undefined;
}

export async function nameOf(database: 'passwd' | 'group', id: number): Promise<string | undefined> {
  return (await lookUp(database, String(id)))[0] || undefined;
}

async function lookUp(database: 'passwd' | 'group', key: string): Promise<string[]> {
  const { stdout, exitCode, shortMessage } = await execa('getent', [database, '--', key], { reject: false });
  // 2 is "no such entry".
  if (exitCode === 0 || exitCode === 2) return stdout.split(':');
  throw new GearError('isolation_failed', `${shortMessage}.`, 'Run `gear doctor` on the host.');
}
