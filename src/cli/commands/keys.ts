import { Option } from 'commander';
import type { KeyView } from '../../api/ssh/keys.ts';
import { parsePublicKeys } from '../../api/ssh/public-key.ts';
import { API_SCOPES } from '../../api/views.ts';
import { decodeText } from '../../base/text.ts';
import { segment } from '../api-path.ts';
import { type CommonOptions, clientFor, define, defineList, type Register } from '../define.ts';
import { print, shortTime, table } from '../output.ts';
import { nameOfInput, readNamedFile } from '../typed-input.ts';

const EXAMPLE = 'gear keys add ~/.ssh/id_ed25519.pub';

export const keys: Register = (program) => {
  const group = define(
    program,
    'keys',
    'add, list and remove the SSH keys that may push and give commands',
    EXAMPLE,
  ).summary('add, list and remove SSH keys');

  define(
    group,
    'add <file>',
    'add the public keys in a file, or - for standard input',
    `${EXAMPLE}\ngear keys add ci.pub -a shop --name ci`,
  )
    .addOption(new Option('--scope <scope>', 'what they may do').choices(API_SCOPES).default('deploy'))
    .option('-a, --app <app>', 'limit them to one app')
    .option('--name <name>', "what to call them (default: each key's comment)")
    .action(async (file: string, options: CommonOptions & { scope: string; name?: string }) => {
      const key = decodeText(await readNamedFile(file), nameOfInput(file));
      // Here too, so that a private key never leaves this machine.
      parsePublicKeys(key);
      const { scope, app, name } = options;
      const added = await clientFor(options).call<KeyView[]>('POST', '/v1/keys', { key, scope, app, name });
      print(options.json, added, keyTable(added));
    });

  defineList(group, 'list the keys', list);

  define(group, 'remove <id>', 'end a key', 'gear keys remove 3f9a01bc').action(
    async (id: string, options: CommonOptions) => {
      const removed = await clientFor(options).call('DELETE', `/v1/keys/${segment(id)}`);
      print(options.json, removed, `Removed ${id}.`);
    },
  );
};

function keyTable(list: KeyView[]): string {
  const rows = list.map((key) => [
    key.id,
    key.name || '-',
    key.scope,
    key.app ?? '(all)',
    shortTime(key.created_at),
    key.fingerprint,
  ]);
  return table(['ID', 'NAME', 'SCOPE', 'APP', 'ADDED', 'FINGERPRINT'], rows);
}

async function list(options: CommonOptions): Promise<void> {
  const all = await clientFor(options).call<KeyView[]>('GET', '/v1/keys');
  print(options.json, all, all.length > 0 ? keyTable(all) : `There is no key. Add one: ${EXAMPLE}`);
}
