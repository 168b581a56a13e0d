import { z } from 'zod';
import { GearError } from '../../base/errors.ts';
import type { Job } from '../../base/progress.ts';
import { Queue } from '../../base/queue.ts';
import { counted, didYouMean, quoted } from '../../base/text.ts';
import { shortId } from '../../content/manifest.ts';
import { MOST_GEARS } from '../../gear/limits.ts';
import { hostsOf, settingsSchema } from '../../gear/settings.ts';
import { type ApiContext, authorize } from '../access.ts';
import type { Audit } from '../audit.ts';
import { note } from '../audited.ts';
import { editDomains } from '../domain-edits.ts';
import type { AppOperations, Operations } from '../operations.ts';
import { deployedText } from '../outcome-text.ts';
import { untilClosed } from '../respond.ts';
import { deploy, deployParameters, putLive, rolloutFlagsOf } from './deploy.ts';
import { BadParameter } from './envelope.ts';

const EVENTS = [
  'deploy',
  'activate',
  'start',
  'stop',
  'force-stop',
  'restart',
  'reload',
  'tidy',
  'scale-up',
  'scale-down',
  'add-alias',
  'remove-alias',
] as const;

/** The events of v2 that stand for nothing here, and what to do in their place. */
const MEANINGLESS = new Map([
  ['thread-dump', 'No cartridge dumps threads. To look into the app, use `gear run`.'],
  ['make-ha', 'Gears on several hosts serve that end: send scale-up to a director.'],
  ['disable-ha', 'There is no such mode. For fewer gears, send scale-down.'],
]);

const count = z
  .union([z.number(), z.string().regex(/^\d+$/).transform(Number)], 'expected a whole number')
  .pipe(z.int().min(1).max(MOST_GEARS))
  .optional();

export const eventParameters = deployParameters.extend({
  event: z
    .string()
    .optional()
    .describe(`One of ${EVENTS.join(', ')}.`),
  deployment_id: z.string().optional(),
  by: count,
  to: count,
  alias: z.string().optional(),
});

type Parameters = z.output<typeof eventParameters>;

/** Does what an event asks, and returns a sentence on the outcome. The caller has the deploy scope at least. */
export class Events {
  readonly #operations: Operations;
  readonly #audit: Audit;
  /** An alias or a step in scale is relative to what is there, so an app's take turns. */
  readonly #changes = new WeakMap<AppOperations, Queue>();

  constructor(operations: Operations, audit: Audit) {
    this.#operations = operations;
    this.#audit = audit;
  }

  async handle(c: ApiContext, app: AppOperations, parameters: Parameters): Promise<string> {
    const event = eventNamed(parameters.event);
    note(c, { details: { event } });
    const flags = rolloutFlagsOf(parameters);
    const job = { report: () => {}, signal: untilClosed(c.env.outgoing) };
    const { name, activations } = app;
    switch (event) {
      case 'deploy':
        return deployedText(await deploy(c, app, this.#audit, parameters));
      case 'activate': {
        const id = required(parameters.deployment_id, 'deployment_id', event);
        const live = await putLive(c, app, this.#audit, event, (own) => activations.activate(id, flags, own));
        return `${shortId(live.id)} is active.`;
      }
      case 'start':
        await activations.control('start', {}, job);
        return `${name} has started.`;
      case 'stop':
      case 'force-stop':
        if (event === 'force-stop') await activations.abort();
        await activations.control('stop', {}, job);
        return `${name} has stopped.`;
      case 'restart':
      case 'reload':
        if (event === 'reload' && (await app.summary()).state === 'stopped')
          return `${name} is stopped, so there is nothing to reload.`;
        await activations.control('restart', flags, job);
        return `${name} has restarted.`;
      case 'tidy':
        return 'There is nothing to do: deployments, caches and logs are kept tidy unasked.';
      case 'scale-up':
      case 'scale-down':
        return this.#asAdmin(c, app, () => this.#scale(name, event, parameters, job));
      case 'add-alias':
      case 'remove-alias':
        return this.#asAdmin(c, app, () =>
          this.#alias(name, event, required(parameters.alias, 'alias', event)),
        );
    }
  }

  #asAdmin(c: ApiContext, app: AppOperations, change: () => Promise<string>): Promise<string> {
    authorize(c, 'admin', app.name);
    const queue = this.#changes.get(app) ?? new Queue();
    this.#changes.set(app, queue);
    return queue.run(change);
  }

  async #scale(
    name: string,
    event: 'scale-up' | 'scale-down',
    { by, to }: Parameters,
    job: Job,
  ): Promise<string> {
    if (by !== undefined && to !== undefined)
      throw new BadParameter('to', 'There is both a by and a to.', 'Give one of them.');
    const now = (await this.#operations.app(name).status()).gears.length;
    const way = event === 'scale-up' ? 1 : -1;
    const gears = to ?? now + way * (by ?? 1);
    if (gears < 1 || gears > MOST_GEARS || (gears - now) * way < 0) {
      throw new BadParameter(
        to === undefined ? 'by' : 'to',
        `${name} has ${counted(now, 'gear')}, and cannot ${event.replace('-', ' ')} to ${gears}.`,
        gears < 1 || gears > MOST_GEARS
          ? `An app has from 1 to ${MOST_GEARS} gears.`
          : `Send ${way > 0 ? 'scale-down' : 'scale-up'} for that.`,
      );
    }
    await this.#operations.scale(name, gears, job);
    return `${name} has ${counted(gears, 'gear')}.`;
  }

  /** As in v2, an alias comes on top of the app's own name, which setting `domains` would replace. */
  async #alias(name: string, event: 'add-alias' | 'remove-alias', typed: string): Promise<string> {
    const [alias] = settingsSchema.shape.domains.safeParse([typed]).data ?? [];
    if (!alias)
      throw new BadParameter(
        'alias',
        `${quoted(typed)} is not a host name.`,
        'Give one with no scheme or port.',
      );
    if (event === 'add-alias') {
      await editDomains(this.#operations, name, (settings) => ({
        domains: [...new Set([hostsOf(name, settings)[0], ...settings.domains, alias])],
      }));
      return `${name} has the alias ${alias}.`;
    }
    await editDomains(this.#operations, name, ({ domains }) => {
      if (!domains.includes(alias))
        throw new GearError('not_found', `${name} has no alias ${alias}.`, 'A GET of the app lists them.');
      const left = domains.filter((domain) => domain !== alias);
      return { domains: left.join() === `${name}.localhost` ? [] : left };
    });
    return `${name} no longer has the alias ${alias}.`;
  }
}

function eventNamed(name: string | undefined): (typeof EVENTS)[number] {
  const event = EVENTS.find((known) => known === name);
  if (event) return event;
  const list = `The events are ${EVENTS.join(', ')}.`;
  if (name === undefined) throw new BadParameter('event', 'No event is named.', list);
  const instead = MEANINGLESS.get(name);
  if (instead) throw new BadParameter('event', `The event ${name} has no meaning in Gearshift.`, instead);
  throw new BadParameter(
    'event',
    `There is no event ${quoted(name)}.`,
    didYouMean(name.slice(0, 50), EVENTS) + list,
  );
}

function required(value: string | undefined, field: string, event: string): string {
  if (value !== undefined) return value;
  throw new BadParameter(field, `The event ${event} needs the parameter ${field}.`, 'Add it.');
}
