import { randomInt } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { execa } from 'execa';
import { GearError } from '../base/errors.ts';
import { readIfExists } from '../base/files.ts';
import { Queue } from '../base/queue.ts';
import type { AppUser } from '../base/tenancy.ts';
import { adminPath } from '../gear/admin-path.ts';
import { nameOf } from './getent.ts';

// Neither useradd nor systemd gives out ids in these ranges, so no later account inherits what an app left in /tmp.
// The second is for containers that have only 65,536 ids.
const RANGES = [
  [1_879_048_192, 2_000_000_000],
  [60_706, 61_184],
] as const;
const MOST_TRIES = 2000;
// Above what useradd gives out as subordinate ids, and below the apps' own.
const SUBORDINATE = { first: 0x4000_0000, end: 0x7000_0000, count: 65_536 };
const delegations = new Queue();

/** A name and an id that no account or group has, and that are none of `taken`. */
export async function chooseUser(app: string, taken: number[]): Promise<AppUser> {
  const [first, end] = usableRange();
  for (let tries = 0; tries < MOST_TRIES; tries++) {
    const uid = randomInt(first, end);
    if (taken.includes(uid) || (await nameOf('passwd', uid)) || (await nameOf('group', uid))) continue;
    return { name: `gear-${app.slice(0, 18)}-${uid.toString(16)}`, uid };
  }
  throw new GearError(
    'isolation_failed',
    'No user id is free for the app.',
    'Give this container more user ids.',
  );
}

/** Makes the account and its group, unless they exist. */
export async function provideAccount({ name, uid }: AppUser, home: string): Promise<void> {
  const [user, group] = await Promise.all([nameOf('passwd', uid), nameOf('group', uid)]);
  const stranger = [user, group].find((found) => found && found !== name);
  if (stranger) {
    throw new GearError(
      'isolation_failed',
      `The id ${uid} of the app user ${name} belongs to ${stranger} on this host.`,
      `Run \`gear down\`, take ${name} out of users.json in the agent's home, and start the agent again.`,
    );
  }
  if (!group) await administer('groupadd', ['--system', '--gid', String(uid), name]);
  const account = ['--system', '--uid', String(uid), '--gid', String(uid), '--comment', 'Gearshift app'];
  const noLogin = ['--no-create-home', '--no-log-init', '--home-dir', home, '--shell', '/usr/sbin/nologin'];
  if (!user) await administer('useradd', [...account, ...noLogin, name]);
}

/** Gives an account ids of its own for the users inside its containers, unless it has some. userdel takes them back. */
export function provideSubordinateIds({ name }: AppUser): Promise<{ start: number; count: number }> {
  return delegations.run(async () => {
    const given = ['/etc/subuid', '/etc/subgid']
      .flatMap((file) => readIfExists(file)?.toString().split('\n') ?? [])
      .map((line) => line.split(':'));
    const own = given.find(([owner]) => owner === name);
    if (own) return { start: Number(own[1]), count: Number(own[2]) };
    const { first, end, count } = SUBORDINATE;
    // At random, so that an app is unlikely to get those of a removed one, whose data may have been kept.
    for (let tries = 0; tries < MOST_TRIES && usableRange() === RANGES[0]; tries++) {
      const start = first + count * randomInt((end - first) / count);
      if (given.some(([, from, size]) => Number(from) < start + count && start < Number(from) + Number(size)))
        continue;
      const range = `${start}-${start + count - 1}`;
      await administer('usermod', ['--add-subuids', range, '--add-subgids', range, name]);
      return { start, count };
    }
    throw new GearError(
      'isolation_failed',
      'An isolated app runs its containers rootless, and this host has no user ids to spare for that.',
      `Give ${name} a range in /etc/subuid and /etc/subgid, or deploy to another host.`,
    );
  });
}

export async function removeAccount({ name, uid }: AppUser): Promise<void> {
  if ((await nameOf('passwd', uid)) === name) await administer('userdel', [name]);
  if ((await nameOf('group', uid)) === name) await administer('groupdel', [name]);
}

export function usableRange(): readonly [number, number] {
  const mapped = readFileSync('/proc/self/uid_map', 'utf8')
    .trim()
    .split('\n')
    .map((line) => line.trim().split(/\s+/).map(Number));
  const fits = ([first, end]: readonly [number, number]): boolean =>
    mapped.some(([start = 0, , count = 0]) => start <= first && end <= start + count);
  return RANGES.find(fits) ?? RANGES[1];
}

async function administer(program: string, args: string[]): Promise<void> {
  const { failed, stderr, shortMessage } = await execa(program, args, {
    env: { PATH: adminPath() },
    extendEnv: false,
    reject: false,
  });
  if (!failed) return;
  throw new GearError(
    'isolation_failed',
    `${program} failed: ${stderr || shortMessage}`,
    'The agent must be able to write to /etc, to keep a user for each app. Correct that and try again.',
  );
}
