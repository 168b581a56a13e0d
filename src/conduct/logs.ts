import { once } from 'node:events';
import { PassThrough } from 'node:stream';
import { Lines } from '../base/progress.ts';
import { sleep } from '../base/time.ts';
import { gearName } from '../gear/record.ts';
import { channelPair } from '../protocol/channel.ts';
import { Crew } from './crew.ts';
import { gearLabel } from './gear-progress.ts';
import type { Seat } from './seat.ts';

const LOOK_FOR_GEARS_MS = 1000;
const TIME_CHARACTERS = '2026-01-01T00:00:00.000Z'.length;
const NEW_GEARS_LINES = 100;

/**
 * The last lines of all gears together, in order of time, each with its gear. With `follow`, lines then come as they
 * arrive, from gears that are made later too. Bytes are handled as Latin-1, which leaves them as they are.
 */
export async function* mergedLog(
  seat: Seat,
  lines: number,
  follow: boolean,
  client: AbortSignal,
): AsyncGenerator<Buffer> {
  const done = new AbortController();
  const signal = AbortSignal.any([client, done.signal]);
  const live = new PassThrough().setMaxListeners(0);
  const [following, known] = [new Set<string>(), new Set<string>()];
  const pass = async (batch: string[]): Promise<void> => {
    if (batch.length > 0 && !live.write(Buffer.from(batch.join(''), 'latin1')))
      await once(live, 'drain', { signal });
  };

  /** Resolves with the lines that were there already. */
  const attach = (crew: Crew, gear: string, count: number): Promise<string[]> =>
    new Promise((resolve) => {
      const [ours, stream] = channelPair();
      const label = Buffer.from(` ${gearLabel(crew.record, gear)}`).toString('latin1');
      let backlog: string[] | undefined = [];
      const read = async (): Promise<void> => {
        const pieces = new Lines();
        for await (const chunk of ours as AsyncIterable<Buffer>) {
          const fresh: string[] = [];
          for (const line of pieces.add(chunk.toString('latin1'))) {
            if (line !== '')
              (backlog ?? fresh).push(
                `${line.slice(0, TIME_CHARACTERS)}${label}${line.slice(TIME_CHARACTERS)}\n`,
              );
            else if (backlog) {
              resolve(backlog);
              backlog = undefined;
            }
          }
          await pass(fresh);
        }
      };
      following.add(gear);
      known.add(gear);
      const order = crew
        .askGear(gear, 'logs', { lines: count, follow }, { signal, stream })
        .catch(() => stream.end());
      void Promise.allSettled([order, read()]).then(() => {
        following.delete(gear);
        resolve(backlog ?? []);
      });
    });

  const lookForGears = async (): Promise<void> => {
    for (;;) {
      await sleep(LOOK_FOR_GEARS_MS, signal);
      if (seat.record.gears.every(({ id }) => following.has(id))) continue;
      const crew = await Crew.muster(seat);
      const gears = crew.record.gears.filter(({ id }) => crew.reports.has(id) && !following.has(id));
      for (const { id } of gears) await pass(await attach(crew, id, known.has(id) ? 0 : NEW_GEARS_LINES));
    }
  };

  try {
    const crew = await Crew.muster(seat);
    const { record, reports } = crew;
    const backlogs = await Promise.all(
      record.gears.filter(({ id }) => reports.has(id)).map(({ id }) => attach(crew, id, lines)),
    );
    const time = (line: string): string => line.slice(0, TIME_CHARACTERS);
    const merged = backlogs.flat().sort((a, b) => Number(time(a) > time(b)) - Number(time(a) < time(b)));
    for (let index = Math.max(0, merged.length - lines); index < merged.length; index += 1000)
      yield Buffer.from(merged.slice(index, index + 1000).join(''), 'latin1');
    for (const { id } of record.gears.filter((gear) => !reports.has(gear.id))) {
      known.add(id);
      yield Buffer.from(
        `${new Date().toISOString()} gear: Gear ${gearName(record, id)} cannot be reached, so its lines are missing.\n`,
      );
    }
    if (!follow) return;
    lookForGears().catch(() => live.end());
    yield* live;
  } finally {
    done.abort();
  }
}
