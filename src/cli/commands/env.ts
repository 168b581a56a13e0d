import { GearError } from '../../base/errors.ts';
import type { Environment } from '../../gear/state.ts';
import { json } from '../client.ts';
import { appFor, type CommonOptions, defineForApp, type Register } from '../define.ts';
import { print } from '../output.ts';
import { nameOfInput, readNamedFile } from '../typed-input.ts';

export const env: Register = (program) => {
  const group = defineForApp(
    program,
    'env',
    "show or change an app's environment; a change restarts it",
    'gear env set -a shop LOG_LEVEL=debug',
  );

  defineForApp(group, 'list', 'show the variables', 'gear env list -a shop').action(
    async (options: CommonOptions) => {
      const { client, path } = appFor(options);
      const variables = await client.call<Environment>('GET', `${path}/env`);
      print(options.json, variables, (await import('../env-file.ts')).formatEnv(variables));
    },
  );

  defineForApp(
    group,
    'set <KEY=VALUE...>',
    'set variables',
    "gear env set -a shop GREETING='hello, world' DEBUG=",
  ).action((pairs: string[], options: CommonOptions) =>
    change(options, Object.fromEntries(pairs.map(splitPair)), []),
  );

  defineForApp(group, 'unset <KEY...>', 'remove variables', 'gear env unset -a shop DEBUG').action(
    (names: string[], options: CommonOptions) => change(options, {}, names),
  );

  defineForApp(
    group,
    'import <file>',
    'set variables from a .env or JSON file, or - for standard input',
    'gear env import -a shop .env.production',
  ).action(async (file: string, options: CommonOptions) => {
    const { parseEnvFile } = await import('../env-file.ts');
    const { isReserved } = await import('../../gear/environment.ts');
    const variables = Object.entries(parseEnvFile(await readNamedFile(file), nameOfInput(file)));
    // A file made for a laptop usually has PORT in it, which is no reason to refuse the rest.
    for (const [name] of variables)
      if (isReserved(name)) process.stderr.write(`${name} is left out: Gearshift sets it.\n`);
    await change(options, Object.fromEntries(variables.filter(([name]) => !isReserved(name))), []);
  });
};

async function change(options: CommonOptions, set: Environment, unset: string[]): Promise<void> {
  const { client, path } = appFor(options);
  const result = await client.job('PATCH', `${path}/env`, json({ set, unset }));
  const text =
    unset.length > 0 ? `Unset ${unset.join(', ')}.` : `Set ${Object.keys(set).join(', ') || 'nothing'}.`;
  print(options.json, result, text);
}

function splitPair(pair: string, index: number): [string, string] {
  const split = pair.indexOf('=');
  if (split > 0) return [pair.slice(0, split), pair.slice(split + 1)];
  // Not quoted: it may be the second half of a secret.
  throw new GearError(
    'usage',
    `Argument ${index + 1} is not KEY=VALUE.`,
    "Put quotes around a value with spaces: KEY='a b'",
  );
}
