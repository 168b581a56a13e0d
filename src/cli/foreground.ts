import { setMaxListeners } from 'node:events';
import type { Command } from 'commander';
import type { RunningDaemon } from '../api/daemon.ts';
import { type Address, formatAddress, isLoopback } from '../base/address.ts';
import { toGearError } from '../base/errors.ts';
import { log } from '../base/log.ts';
import { addressOption } from './address-option.ts';
import type { CommonOptions } from './define.ts';
import { print, printError } from './output.ts';
import { type SharedFlags, withSharedFlags } from './shared-flags.ts';

export interface DaemonOptions extends CommonOptions, SharedFlags {
  listen: Address;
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
    .addOption(addressOption('--http <host:port>', 'where app traffic arrives', '127.0.0.1:8080'));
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

  const addresses = {
    home: running.home,
    listen: `http://${formatAddress(running.listen)}`,
    http: `http://${formatAddress(running.http)}`,
    https: running.http.https && `https://${formatAddress(running.http.https)}`,
  };
  print(
    options.json,
    addresses,
    `${words.title} is ready.\n  home         ${addresses.home}\n  API and git  ${addresses.listen}\n  app traffic  ${addresses.http}${addresses.https ? ` and ${addresses.https}` : ''}`,
  );
  if (words.caveat) log(words.caveat);
  if (!isLoopback(running.listen.host))
    log(`${addresses.listen} is plain HTTP, tokens included. Keep it on a private network or behind TLS.`);

  await stopRequested;
  log(`Stopping. ${words.stopping} until \`gear down\`.`);
  for (const signal of signals) process.once(signal, () => process.exit(1));
  await running.close();
  process.exit(0);
}
