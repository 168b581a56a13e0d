import { Writable } from 'node:stream';
import { finished, pipeline } from 'node:stream/promises';
import { z } from 'zod';
import type { Traffic } from '../../api/history/traffic.ts';
import { allEnded } from '../../base/jobs.ts';
import { abortedByUser } from '../../base/turns.ts';
import { type FleetRecord, isNewer } from '../../gear/record.ts';
import { FREQUENCIES } from '../../hooks/cron.ts';
import { amended } from '../../protocol/amendment.ts';
import { framed } from '../../protocol/frames.ts';
import { type Handlers, incompatible } from '../../protocol/line.ts';
import type { AppOrders, Fence, Survey } from '../../protocol/orders.ts';
import { splice } from '../../protocol/splice.ts';
import type { App } from '../app.ts';
import type { Outpost } from './outpost.ts';

/** What the orders need of the host. */
export interface Hosting {
  /** The address at which the edge reaches it. */
  readonly address: string;
  readonly facts: Pick<Survey, 'name' | 'url' | 'max_keep_deployments'>;
  readonly traffic: Traffic;
  find(fleet: string): Outpost | undefined;
  /** Makes one if there is none. */
  outpost(fleet: string): Outpost;
  learn(record: FleetRecord): Promise<void>;
}

/** How a host obeys each order of a conductor. */
export function appOrders(host: Hosting): Handlers<AppOrders> {
  const gearOf = ({ fleet, gear }: { fleet: string; gear: string }): App => host.outpost(fleet).gear(gear);
  const fenced = ({ fleet, fence }: { fleet: string; fence: Fence }): Outpost => {
    const outpost = host.outpost(fleet);
    outpost.replica.check(fence);
    return outpost;
  };
  const store = (order: { fleet: string; fence: Fence }, record: FleetRecord): Promise<void> => {
    const { id, replica } = fenced(order);
    const renamed = replica.record !== null && replica.record.app !== record.app;
    if (id !== record.id || renamed || record.stamp.term !== order.fence.term)
      throw incompatible('The record is not that of the app and the term that the order names.');
    return host.learn(record);
  };

  return {
    survey({ fleet, known, processes }) {
      const outpost = host.find(fleet);
      const record = outpost?.replica.record;
      return {
        ...host.facts,
        term: outpost?.replica.term ?? 0,
        stamp: record?.stamp ?? null,
        record: record && isNewer(record.stamp, known) ? record : null,
        held_by: outpost?.replica.heldBy ?? null,
        gears: outpost?.gears.map(({ posted }) => posted.report(host.address, processes)) ?? [],
        amends: true,
        has_root_directory: true,
        removed_gears: outpost?.removedLogs.gears.map(({ id }) => id) ?? [],
        holds_env: true,
      };
    },
    hold({ fleet, holder, name }, call) {
      const outpost = host.outpost(fleet);
      return outpost.withoutUpkeep(outpost.replica.hold(holder, name, call));
    },
    claim: (order) => fenced(order).replica.claim(order.fence),
    store: (order) => store(order, order.record),
    async amend(order) {
      const record = amended(fenced(order).replica.record, order);
      if (record) await store(order, record);
      return { taken: record !== undefined };
    },
    create: async (order) => (await fenced(order).create(order.gear)).posted.report(host.address, false),
    async converge(order, call) {
      const outpost = fenced(order);
      const { posted } = outpost.gear(order.gear);
      await posted.converge(() => outpost.record, order, call);
      return posted.report(host.address, false);
    },
    start_canary: (order, call) =>
      fenced(order).gear(order.gear).posted.startCanary(order.deployment, order.release, call),
    aftermath({ fleet, deployment }) {
      const of = async ({ gear, posted }: App) => ({
        ...(await posted.aftermath(deployment)),
        gear: gear.state.id,
      });
      return Promise.all(host.find(fleet)?.gears.map(of) ?? []);
    },
    async sight({ fleet }) {
      const sightingsOf = async ({ gear, canary }: App) =>
        (await canary.ground.observe()).map((sighting) => ({ ...sighting, gear: gear.state.id }));
      return (await Promise.all(host.find(fleet)?.gears.map(sightingsOf) ?? [])).flat();
    },
    remove: async (order) => ({ data: await fenced(order).remove(order.gear) }),
    async abort({ fleet }) {
      const outpost = host.find(fleet);
      // A conductor calls off its own activations, and those of its revert must not be ended.
      const conducted = outpost?.replica.askToAbort() ?? false;
      const ended = await allEnded(
        outpost?.gears.map(({ posted }) => posted.abort(abortedByUser(), !conducted)) ?? [],
      );
      return { aborted: conducted || ended.includes(true) };
    },

    build: (order, call) => gearOf(order).posted.build(order, call),
    prepare(order, call) {
      const { from, sha256, clean, hot } = order;
      const source = 'url' in from ? from : { name: from.name, size: from.size, body: call.stream };
      return gearOf(order).posted.prepare({ kind: 'artifact', from: source, sha256, clean, hot }, call);
    },
    offer: (order, { stream, signal }) => gearOf(order).posted.offer(order.deployment, stream, true, signal),
    receive(order, { stream, signal, report }) {
      const { deployment, sibling, clean } = order;
      const { posted } = gearOf(order);
      if (sibling === null) return posted.receive(deployment, stream, clean, { report, signal });
      const source = gearOf({ ...order, gear: sibling }).posted;
      return host.outpost(order.fleet).withoutUpkeep(
        splice(
          async (end, either) => source.offer(deployment, end, false, either),
          (end, either) => posted.receive(deployment, end, clean, { report, signal: either }),
          signal,
        ),
      );
    },
    offer_git: (order, { stream, signal }) => gearOf(order).posted.repository.offer(stream, signal),
    receive_git(order, { stream, signal }) {
      const { repository } = gearOf(order).posted;
      if (order.sibling === null) return repository.receive(stream, order.wanted, signal);
      const source = gearOf({ ...order, gear: order.sibling }).posted.repository;
      return splice(
        (end, either) => source.offer(end, either),
        (end, either) => repository.receive(end, order.wanted, either),
        signal,
      );
    },

    logs(order, { stream, signal }) {
      const { removedLogs } = host.outpost(order.fleet);
      const removed = order.follow ? undefined : removedLogs.gears.find(({ id }) => id === order.gear);
      const lines = removed
        ? removedLogs.read(removed, order.lines, signal)
        : gearOf(order).logs(order.lines, order.follow, signal, Buffer.from('\n'));
      return pipeline(lines, stream, { signal, end: false });
    },
    traffic(order) {
      const app = host.find(order.fleet)?.gears[0]?.name;
      return app === undefined ? [] : host.traffic.read(app, order);
    },
    note: (order) => gearOf(order).note(order.label, order.text.split('\n')),
    async command(order, { stream, signal }) {
      const output = (kind: number): Writable =>
        new Writable({
          write: (bytes: Buffer, _, sent) => void stream.write(framed({ kind, bytes }), () => sent()),
        });
      const streams = { stdin: stream, stdout: output(1), stderr: output(2) };
      const status = await gearOf(order).run(order.argv, streams, signal);
      await Promise.all([streams.stdout, streams.stderr].map((each) => finished(each.end(), { signal })));
      return { status };
    },
    cron: (order, call) => gearOf(order).runCron(z.enum(FREQUENCIES).parse(order.frequency), call),
    webhook: (order, { signal }) =>
      gearOf(order).runWebhook(order.action, Buffer.from(order.payload, 'base64'), signal),
    verify: async (order, { signal }) => (await gearOf(order).verify(order.deployment, signal)).differences,
    archive: (order, { stream, signal: client, report }) =>
      gearOf(order).archive(order.deployment, client, ({ bytes, warning }, signal) => {
        if (warning) report({ type: 'notice', text: warning });
        report({ type: 'step', text: 'Archiving' });
        return pipeline(bytes, stream, { signal, end: false });
      }),
  };
}
