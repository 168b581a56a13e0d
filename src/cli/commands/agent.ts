import { hostname } from 'node:os';
import { InvalidArgumentError, Option } from 'commander';
import type { ArtifactRules } from '../../agent/deployer.ts';
import { isRange } from '../../artifact/address-rule.ts';
import { type Address, formatAddress } from '../../base/address.ts';
import { toGearError } from '../../base/errors.ts';
import { log } from '../../base/log.ts';
import { parseSize } from '../../base/sizes.ts';
import { wholeNumber } from '../arguments.ts';
import { chooseHome } from '../daemon.ts';
import { type CommonOptions, define, type Register } from '../define.ts';
import { print, printError } from '../output.ts';

interface Options extends CommonOptions, ArtifactRules {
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
    .addOption(sizeOption('--max-artifact-size <size>', 'the largest artifact', '4G'))
    .addOption(sizeOption('--max-unpacked-size <size>', 'the most that an artifact may unpack to', '16G'))
    .option(
      '--max-entries <n>',
      'the most files, directories and links in an artifact',
      wholeNumber(1, 10_000_000),
      1_000_000,
    )
    .option('--max-depth <n>', 'the most levels in a path of an artifact', wholeNumber(1, 1000), 100)
    .option(
      '--transfer-timeout <seconds>',
      'how long an upload or a download may stand still',
      wholeNumber(1, 86_400),
      60,
    )
    .option(
      '--allow-url-range <cidr>',
      "a private range that artifacts' URLs may reach; may be repeated",
      addRange,
      [],
    )
    .action(runAgent);
};

async function runAgent(options: Options): Promise<void> {
  // The terminal that the agent was started from may go away before it does.
  process.stdout.removeAllListeners('error');
  for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});
  // By default V8 lets a heap grow fourfold before it collects, and a large deploy would leave the agent that big.
  (await import('node:v8')).setFlagsFromString('--heap-growing-percent=20');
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

function sizeOption(flags: string, description: string, fallback: string): Option {
  const parse = (text: string): number => {
    const bytes = parseSize(text);
    if (!bytes) throw new InvalidArgumentError('Write a size like 500M or 2G.');
    return bytes;
  };
  return new Option(flags, description).argParser(parse).default(parse(fallback), fallback);
}

function addRange(text: string, earlier: string[]): string[] {
  if (!isRange(text)) throw new InvalidArgumentError('Write an address or a range, like 10.1.0.0/16.');
  return [...earlier, text];
}
