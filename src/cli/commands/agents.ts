import type { AgentView } from '../../api/views.ts';
import { segment } from '../api-path.ts';
import { json } from '../client.ts';
import { type CommonOptions, clientFor, define, defineList, type Register } from '../define.ts';
import { print, shortTime, table } from '../output.ts';

export const agents: Register = (program) => {
  const group = define(program, 'agents', "list, revoke or remove a director's agents", 'gear agents');
  defineList(group, 'list the agents', list);

  const pathOf = (name: string): string => `/v1/agents/${segment(name)}`;

  define(
    group,
    'revoke <name>',
    "end an agent's credential now; its gears count as away",
    'gear agents revoke web3',
  ).action(async (name: string, options: CommonOptions) => {
    const result = await clientFor(options).call('POST', `${pathOf(name)}/revoke`);
    print(options.json, result, `Revoked ${name}. To replace its gears: gear agents remove ${name}`);
  });

  define(
    group,
    'remove <name>',
    "replace an agent's gears by new ones on the others, then revoke it",
    'gear agents remove web3',
  ).action(async (name: string, options: CommonOptions) => {
    print(options.json, await clientFor(options).job('DELETE', pathOf(name), json()), `Removed ${name}.`);
  });
};

async function list(options: CommonOptions): Promise<void> {
  const all = await clientFor(options).call<AgentView[]>('GET', '/v1/agents');
  const rows = all.map(({ name, connected, revoked, since, gears, platform, url }) => [
    name,
    revoked ? 'revoked' : connected ? 'connected' : 'away',
    shortTime(since),
    String(gears),
    platform ?? '-',
    url,
  ]);
  const none =
    'No agent has joined. Make a token with `gear token create --scope agent`, and give it to `gear agent --join`.';
  print(options.json, all, table(['NAME', 'STATE', 'SINCE', 'GEARS', 'PLATFORM', 'URL'], rows, none));
}
