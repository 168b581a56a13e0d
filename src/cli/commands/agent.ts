import { hostname } from 'node:os';
import { InvalidArgumentError, Option } from 'commander';
import type { ArtifactRules } from '../../agent/deployer.ts';
import { isRange } from '../../artifact/address-rule.ts';
import { parseSize } from '../../base/sizes.ts';
import { parseHost } from '../address-option.ts';
import { wholeNumber } from '../arguments.ts';
import { chooseHome, remoteDaemon } from '../daemon.ts';
import { type DaemonOptions, withDaemonFlags } from '../daemon-flags.ts';
import { define, type Register } from '../define.ts';
import { runInForeground } from '../foreground.ts';

interface Options extends DaemonOptions, ArtifactRules {
  name: string;
  join?: string;
  pin?: string;
  advertise?: string;
  maxKeepDeployments: number;
  isolate?: boolean;
  cgroup?: string;
}

export const agent: Register = (program) => {
  const examples =
    'gear agent\ngear agent --http 0.0.0.0:80\nGEAR_JOIN_TOKEN=... gear agent --join https://10.0.0.1:7700 --pin sha256//... --listen 10.0.0.2:7700';
  withDaemonFlags(define(program, 'agent', "run this host's daemon in the foreground", examples))
    .optionsGroup('In a fleet:')
    .option('--name <name>', "this agent's name", parseName, hostname())
    .option(
      '--join <url>',
      "a director's --listen URL, and with commas its standbys'; the first time, the token is read from GEAR_JOIN_TOKEN",
    )
    .option(
      '--pin <pin>',
      "what `gear pin` prints on the director, or `system` to trust this host's authorities (default: $GEAR_PIN, or as at the first join)",
    )
    .option(
      '--advertise <host>',
      'the address at which the director and other agents reach this host (default: the one that faces the director)',
      parseHost,
    )
    .optionsGroup('Isolation:')
    .option('--isolate', 'build and run each app as a Unix user of its own; the agent must be root')
    .option(
      '--cgroup <path>',
      "with --isolate on cgroup v2, a delegated cgroup in which to make those that hold the apps' limits",
      parseCgroup,
    )
    .optionsGroup('Limits on deployments:')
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

function runAgent(options: Options): Promise<void> {
  const joinToken = process.env.GEAR_JOIN_TOKEN;
  // Nothing that the agent starts has any use for it.
  delete process.env.GEAR_JOIN_TOKEN;
  const director = options.join === undefined ? undefined : remoteDaemon(options.join, joinToken, options);
  const words = {
    title: `Agent ${options.name}`,
    caveat: options.isolate
      ? undefined
      : "Isolation is off: apps and their hooks run as the agent's own user. Deploy only code that you trust with this host, or see `gear install`.",
    stopping: 'The router and the apps keep running',
  };
  return runInForeground(options, words, async (requestStop) => {
    const { startAgent } = await import('../../agent/agent.ts');
    return startAgent(
      {
        ...options,
        home: chooseHome(options.home),
        join: director?.url.split(','),
        pin: director?.pin,
        joinToken: director?.token || undefined,
      },
      requestStop,
    );
  });
}

function parseName(text: string): string {
  if (/^\P{Cc}{1,253}$/u.test(text)) return text;
  throw new InvalidArgumentError('Give up to 253 characters on one line.');
}

function parseCgroup(text: string): string {
  if (/^\/\P{Cc}*$/u.test(text) && !/^\/sys\/fs\/cgroup\b|\/\.\.(\/|$)/.test(text)) return text;
  throw new InvalidArgumentError(
    'Write it as /proc/PID/cgroup does, without /sys/fs/cgroup: /system.slice/gearshift-apps.service',
  );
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
