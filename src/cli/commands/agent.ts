import { hostname } from 'node:os';
import { InvalidArgumentError, Option } from 'commander';
import { type Address, formatAddress } from '../../base/address.ts';
import { toGearError } from '../../base/errors.ts';
import { log } from '../../base/log.ts';
import { wholeNumber } from '../arguments.ts';
import { chooseHome } from '../daemon.ts';
import { type CommonOptions, define, type Register } from '../define.ts';
import { print, printError } from '../output.ts';

interface Options extends CommonOptions {
  listen: Address;
  http: Address;
  name: string;
  maxKeepDeployments: number;
}

export const agent: Register = (program) => {
  define(program, 'agent', "run this host's daemon in the foreground", 'gear agent --http 0.0.0.0:80')
    .addOption(addressOption('--listen <host:port>', 'where the API and git are served', '127.0.0.1:7700'))
    .addOption(addressOption('--http <host:port>', 'where app traffic arrives', '127.0.0.1:8080'))
    .option('--name <name>', "this agent's name", hostname())
    .option(
      '--max-keep-deployments <n>',
      'the most that an app may set keep_deployments to',
      wholeNumber(1, 1000),
      100,
    )
    .action(runAgent);
};

async function runAgent(options: Options): Promise<void> {
  // The terminal that the agent was started from may go away before it does.
  process.stdout.removeAllListeners('error');
  for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});
  const { startAgent } = await import('../../agent/agent.ts');
  let requestStop = (): void => {};
  const stopRequested = new Promise<void>((resolve) => (requestStop = resolve));
  const running = await startAgent({ ...options, home: chooseHome(options.home) }, () => requestStop()).catch(
    (error: unknown) => {
      printError(toGearError(error), options.json === true);
      process.exit(1);
    },
  );
  const signals = ['SIGINT', 'SIGTERM', 'SIGHUP'];
  for (const signal of signals) process.once(signal, requestStop);

  const addresses = {
    home: running.home,
    listen: `http://${formatAddress(running.listen)}`,
    http: `http://${formatAddress(running.http)}`,
  };
  print(
    options.json,
    addresses,
    `Agent ${options.name} is ready.\n  home         ${addresses.home}\n  API and git  ${addresses.listen}\n  app traffic  ${addresses.http}`,
  );
  log("Apps and their hooks run as the agent's own user. Deploy only code that you trust with this host.");
  if (!/^(127\.|localhost$|::1$)/.test(running.listen.host)) {
    log(`${addresses.listen} is plain HTTP, tokens included. Keep it on a private network or behind TLS.`);
  }

  await stopRequested;
  log('Stopping. The router and the apps keep running until `gear down`.');
  for (const signal of signals) process.once(signal, () => process.exit(1));
  await running.close();
  process.exit(0);
}

function addressOption(flags: string, description: string, fallback: string): Option {
  return new Option(flags, description).argParser(parseAddress).default(parseAddress(fallback), fallback);
}

function parseAddress(text: string): Address {
  const [, bracketed, plain, port] = /^(?:\[([\da-f:.]+)\]|([\w.-]+)):(\d{1,5})$/i.exec(text) ?? [];
  const host = bracketed ?? plain;
  if (!host || Number(port) > 65_535)
    throw new InvalidArgumentError('Write HOST:PORT, like 127.0.0.1:8080 or [::]:80.');
  return { host, port: Number(port) };
}
