import type { AppSummary } from '../../api/views.ts';
import { GearError } from '../../base/errors.ts';
import { didYouMean, quoted } from '../../base/text.ts';
import { Client } from '../client.ts';
import { splitWords } from '../words.ts';
import { relayGit } from './git-relay.ts';
import { ssh } from './session.ts';

// Only commands that are known to touch nothing on the host but the API. A new one is not offered until it is listed.
const OF_AN_APP = (
  'deploy rollback canary promote unpin abort watch build prepare distribute activate archive verify deployments status start stop restart ' +
  'scale rotate-out rotate-in head logs builds run cron config env domains maintenance webhooks groups'
).split(' ');
const OFFERED = [...OF_AN_APP, ...'apps create destroy agents token keys audit notify open'.split(' ')];

/** OpenShift v2's names, which its CI plug-ins send. */
const ALIASES = new Map([
  ['binary-deploy', ['deploy', '-']],
  ['oo-binary-deploy', ['deploy', '-']],
  ['archive-deployment', ['archive']],
]);

/** What sshd runs for a key, whatever its client asked for. Returns the arguments of the command to go on with, if any. */
export async function enter(key: string, home: string): Promise<string[] | undefined> {
  const daemon = (ssh.daemon = { home, token: key });
  // So that nothing is taken for a work tree.
  process.chdir('/');
  const typed = splitWords(process.env.SSH_ORIGINAL_COMMAND ?? '');
  const [first = '', ...rest] = typed[0] === 'gear' ? typed.slice(1) : typed;
  if (first === 'git-receive-pack' || first === 'git-upload-pack')
    return relayGit(daemon, first, rest.join(' ')).then(() => undefined);

  const [name = '', ...args] = [...(ALIASES.get(first) ?? [first]), ...rest];
  const offer = `These can be run, each with --help: ${OFFERED.join(', ')}.`;
  if (name === 'help' || name === '--help') return void process.stdout.write(`${offer}\n`);
  if (!OFFERED.includes(name))
    throw new GearError(
      'usage',
      name ? `There is no command ${quoted(name)} over SSH.` : 'Your key works, and it gives no shell.',
      `${name && didYouMean(name, OFFERED)}${offer}`,
    );
  if (OF_AN_APP.includes(name) && (name === 'run' || !args.some((word) => /^(-a|--app)/.test(word)))) {
    const apps = await new Client(daemon).call<AppSummary[]>('GET', '/v1/apps');
    const [only, another] = apps.filter(({ group }) => !apps.some((app) => app.name === group?.app));
    if (!another) ssh.app = only?.name;
  }
  return [name, ...args];
}
