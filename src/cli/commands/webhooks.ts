import { Argument } from 'commander';
import type { AppLinks } from '../../api/views.ts';
import type { DeliverySummary, DeliveryView, NewWebhook, WebhookView } from '../../api/webhooks/stored.ts';
import { GearError } from '../../base/errors.ts';
import { segment } from '../api-path.ts';
import { appFor, type CommonOptions, defineForApp, defineList, type Register } from '../define.ts';
import { print, short, shortTime, table } from '../output.ts';
import { ask } from '../prompt.ts';
import { readNamedFile } from '../typed-input.ts';

interface CreateOptions extends CommonOptions {
  upstream?: string;
  credentialStdin?: boolean;
}

const EXAMPLE = 'gear webhooks create github -a shop --upstream https://github.com/acme/shop.git';

export const webhooks: Register = (program) => {
  const group = defineForApp(
    program,
    'webhooks',
    "deploy pushes to GitHub or GitLab, or run the app's webhook hook",
    EXAMPLE,
  ).summary('deploy pushes to GitHub or GitLab');

  defineForApp(
    group,
    'create',
    'make a webhook, and print its URL and its secret; that cannot be shown again',
    `${EXAMPLE}\ngear webhooks create hook -a shop`,
  )
    .addArgument(
      new Argument('[kind]', "who deploys by it, or hook to run the app's webhook hook")
        .choices(['hook', 'github', 'gitlab'])
        .default('hook'),
    )
    .option('--upstream <url>', 'the repository to fetch from, over https or ssh')
    .option(
      '--credential-stdin',
      "read the upstream's token or deploy key from standard input (default: $GEAR_UPSTREAM_CREDENTIAL)",
    )
    .action(create);

  defineList(group, 'list the webhooks', list);

  defineForApp(group, 'remove <id>', 'end a webhook', 'gear webhooks remove -a shop 3f9a01bc').action(
    async (id: string, options: CommonOptions) => {
      const { client, path } = appFor(options);
      print(options.json, await client.call('DELETE', `${path}/webhooks/${segment(id)}`), `Removed ${id}.`);
    },
  );

  defineForApp(
    group,
    'deliveries [id]',
    'list what GitHub and GitLab have sent, or show one delivery with its output',
    'gear webhooks deliveries -a shop',
  ).action((id: string | undefined, options: CommonOptions) =>
    id === undefined ? listDeliveries(options) : showDelivery(id, options),
  );

  defineForApp(
    group,
    'redeliver <id>',
    'try a delivery again that failed or was ignored',
    'gear webhooks redeliver -a shop 7c01d2e9',
  ).action(async (id: string, options: CommonOptions) => {
    const { client, path } = appFor(options);
    const again = await client.call<DeliverySummary>(
      'POST',
      `${path}/webhooks/deliveries/${segment(id)}/redeliver`,
    );
    print(
      options.json,
      again,
      `${again.id} is ${again.status}. ${again.reason ?? `To see how it goes: gear webhooks deliveries ${again.id}`}`,
    );
  });
};

async function create(kind: WebhookView['kind'], options: CreateOptions): Promise<void> {
  const { client, path } = appFor(options);
  const fromEnvironment = kind === 'hook' ? undefined : process.env.GEAR_UPSTREAM_CREDENTIAL || undefined;
  const credential = options.credentialStdin ? await readCredential() : fromEnvironment;
  // The daemon knows best by which address it is reached.
  const { git_url } = await client.call<AppLinks>('GET', path);
  const made = await client.call<NewWebhook>('POST', `${path}/webhooks`, {
    kind,
    upstream: options.upstream,
    credential,
  });
  const url = `${client.url ?? new URL(git_url).origin}${made.path}`;
  const text = {
    hook: `To run the app's webhook hook, POST to this URL, which holds the secret:\n  ${url}/ACTION\nIn place of ACTION, put a word of your own, such as purge. The hook gets it as $1.`,
    github: `In the repository's Settings > Webhooks on GitHub, add one for the push event, and for pull requests if they are to get previews:\n  Payload URL  ${url}\n  Secret       ${made.secret}`,
    gitlab: `In the project's Settings > Webhooks on GitLab, add one for push events, and for merge requests and tags if they are to get groups:\n  URL           ${url}\n  Secret token  ${made.secret}`,
  };
  print(
    options.json,
    { ...made, url },
    `Made the webhook ${made.id}. Its secret cannot be shown again.\n${text[kind]}`,
  );
}

async function readCredential(): Promise<string> {
  const { decodeText } = await import('../../base/text.ts');
  const text = process.stdin.isTTY
    ? await ask('Token: ', true)
    : decodeText(await readNamedFile('-'), 'standard input');
  if (text.trim()) return text;
  throw new GearError(
    'usage',
    'Standard input has no credential.',
    'Pipe in the token, or add <FILE for a key.',
  );
}

async function listDeliveries(options: CommonOptions): Promise<void> {
  const { client, path } = appFor(options);
  const list = await client.call<DeliverySummary[]>('GET', `${path}/webhooks/deliveries`);
  const rows = list.map(({ id, received_at, event, group, ref, commit, after, status, reason }) => [
    id,
    shortTime(received_at),
    ref?.replace(/^refs\/(heads|tags)\//, '').replace(/^refs\/.*/, (whole) => group ?? whole) ?? `(${event})`,
    // A deleted branch is at the commit 000….
    short(commit ?? (after && /^0+$/.test(after) ? null : after)),
    status,
    reason?.split('\n', 1)[0] ?? '',
  ]);
  print(
    options.json,
    list,
    table(
      ['ID', 'RECEIVED', 'REF', 'COMMIT', 'STATUS', 'WHY'],
      rows,
      'No delivery has come. One with a wrong secret is not listed: the sender shows it with 401.',
    ),
  );
}

async function showDelivery(id: string, options: CommonOptions): Promise<void> {
  const { client, path } = appFor(options);
  const delivery = await client.call<DeliveryView>('GET', `${path}/webhooks/deliveries/${segment(id)}`);
  const { log, status, deployment, reason } = delivery;
  const outcome = `${status}${deployment ? ` ${short(deployment)}` : ''}${reason ? `: ${reason}` : ''}`;
  print(options.json, delivery, [...log, outcome].join('\n'));
}

async function list(options: CommonOptions): Promise<void> {
  const { client, path } = appFor(options);
  const all = await client.call<WebhookView[]>('GET', `${path}/webhooks`);
  const rows = all.map(({ id, kind, upstream, created_at }) => [
    id,
    kind,
    upstream ?? '-',
    shortTime(created_at),
  ]);
  print(
    options.json,
    all,
    table(
      ['ID', 'KIND', 'UPSTREAM', 'CREATED'],
      rows,
      'There is no webhook. To make one: gear webhooks create --help',
    ),
  );
}
