import { setMaxListeners } from 'node:events';
import { type Command, InvalidArgumentError } from 'commander';
import type { RunningDaemon } from '../api/daemon.ts';
import type { DoorOptions } from '../api/doors.ts';
import { type Address, formatAddress, isWildcard } from '../base/address.ts';
import { toGearError } from '../base/errors.ts';
import { log } from '../base/log.ts';
import { plainTextAllowedByEnvironment } from '../protocol/trust.ts';
import { addressOption } from './address-option.ts';
import type { CommonOptions } from './define.ts';
import { print, printError } from './output.ts';
import { type SharedFlags, withSharedFlags } from './shared-flags.ts';

export interface DaemonOptions extends CommonOptions, SharedFlags, DoorOptions {
  http: Address;
}

export function withAddressFlags(command: Command): Command {
  return withSharedFlags(command)
    .addOption(
      addressOption(
        '--listen <host:port>',
        "where the API, git and other daemons' links are served",
        '127.0.0.1:7700',
      ),
    )
    .addOption(addressOption('--http <host:port>', 'where app traffic arrives', '127.0.0.1:8080'))
    .option(
      '--tls-cert <file>',
      'a PEM certificate for --listen, read again when it changes (default: a self-signed one)',
    )
    .option('--tls-key <file>', 'its key')
    .option(
      '--allow-plain-text',
      'take and send control traffic without TLS beyond loopback too; also GEAR_ALLOW_PLAIN_TEXT=1',
      plainTextAllowedByEnvironment() || undefined,
    );
}

export function parseHost(text: string): string {
  const host = /^(?:\[?([\da-f]*:[\da-f.]*:[\da-f:.]*)\]?|([\w.-]+))$/i.exec(text)?.slice(1).find(Boolean);
  if (host && !isWildcard(host)) return host;
  throw new InvalidArgumentError('Give an address or a host name, with no scheme or port.');
}

/** Runs a daemon until a signal or `gear down` ends it. */
export async function runInForeground(
  options: DaemonOptions,
  words: { title: string; caveat?: string; stopping: string },
  start: (requestStop: () => void) => Promise<RunningDaemon>,
): Promise<void> {
  // The terminal that it was started from may go away before it does.
  process.stdout.removeAllListeners('error');
  for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});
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
