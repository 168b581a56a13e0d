import { existsSync } from 'node:fs';
import { GearError, hasErrno, messageOf } from '../base/errors.ts';
import { homePaths } from '../base/home.ts';
import type { Daemon } from './daemon.ts';
import { installedHint } from './installed-hint.ts';

export function unreachable(daemon: Daemon, error: unknown): GearError {
  if (error instanceof GearError) return error;
  if (hasErrno(error, 'ECONNRESET', 'EPIPE')) return connectionLost();
  if ('url' in daemon) {
    const cause = messageOf(error) || 'the connection was refused';
    return new GearError(
      'unreachable',
      `Cannot reach ${daemon.url}: ${cause}.`,
      'Check the URL, and that the daemon listens there.',
    );
  }
  if (hasErrno(error, 'EACCES')) {
    return new GearError(
      'forbidden',
      `${daemon.home} is another user's.`,
      "Run this as the agent's user, or use GEAR_URL and GEAR_TOKEN.",
    );
  }
  if (existsSync(homePaths(daemon.home).apps)) {
    return new GearError(
      'unreachable',
      `No director is running in ${daemon.home}.`,
      installedHint(daemon) ??
        'Start it with `gear director`. Meanwhile any agent with a gear of the app takes its commands: use its GEAR_HOME or GEAR_URL.',
    );
  }
  return new GearError(
    'unreachable',
    `No agent is running in ${daemon.home}.`,
    installedHint(daemon) ??
      'Start one with `gear agent`, or reach another with GEAR_HOME or `gear login URL`.',
  );
}

export function notOurs(daemon: Daemon): GearError {
  const where = 'url' in daemon ? daemon.url : daemon.home;
  return new GearError(
    'unreachable',
    `What answers at ${where} is not Gearshift's API.`,
    "Use the daemon's --listen address, not its --http one.",
  );
}

export function connectionLost(): GearError {
  return new GearError(
    'unreachable',
    'The connection to the daemon was lost.',
    'See where things stand with `gear status`.',
  );
}
