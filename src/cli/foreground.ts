import { setMaxListeners } from 'node:events';
import { accessSync, constants } from 'node:fs';
import type { RunningDaemon } from '../api/daemon.ts';
import { formatAddress } from '../base/address.ts';
import { hasErrno, toGearError } from '../base/errors.ts';
import { log } from '../base/log.ts';
import type { DaemonOptions } from './daemon-flags.ts';
import { print, printError } from './output.ts';

/** Runs a daemon until a signal or `gear down` ends it. */
export async function runInForeground(
  options: DaemonOptions,
  words: { title: string; caveat?: string; stopping: string },
  start: (requestStop: () => void) => Promise<RunningDaemon>,
): Promise<void> {
  // The terminal that it was started from may go away before it does.
  process.stdout.removeAllListeners('error');
  for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});
  leaveClosedDirectory();
  (await import('./heap.ts')).keepHeapSmall();
  // One signal cancels a step for every gear, and each listens to it.
  setMaxListeners(0);
  let requestStop = (): void => {};
  const stopRequested = new Promise<void>((resolve) => (requestStop = resolve));
  const running = await start(() => requestStop()).catch((error: unknown) => {
    printError(toGearError(error), options.json === true);
    process.exit(1);
  });
  const signals = ['SIGINT', 'SIGTERM', 'SIGHUP'];
  for (const signal of signals) process.once(signal, requestStop);

  const { home, url: listen, pin, role } = running;
  const http = `http://${formatAddress(running.http)}`;
  const https = running.http.https && `https://${formatAddress(running.http.https)}`;
  const lines = [
    `${words.title} is ready${role ? `, as ${role === 'leader' ? 'the leader' : 'a standby'}` : ''}.`,
    `home         ${home}`,
    `API and git  ${listen}`,
    ...(pin ? [`pin          ${pin}`] : []),
    `app traffic  ${http}${https ? ` and ${https}` : ''}`,
  ];
  print(options.json, { home, listen, http, https, pin, role }, lines.join('\n  '));
  if (words.caveat) log(words.caveat);
  if (options.allowPlainText)
    log('Plain text is allowed, so tokens may cross the network as they are. Keep it on a private network.');

  await stopRequested;
  log(`Stopping. ${words.stopping} until \`gear down\`.`);
  for (const signal of signals) process.once(signal, () => process.exit(1));
  await running.close();
  process.exit(0);
}

/** `sudo -u` leaves it in its caller's directory. No program could be started in one that it may not enter. */
function leaveClosedDirectory(): void {
  try {
    accessSync(process.cwd(), constants.X_OK);
  } catch (error) {
    if (hasErrno(error, 'EACCES')) process.chdir('/');
  }
}
