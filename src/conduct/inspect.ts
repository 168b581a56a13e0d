import { once } from 'node:events';
import type { Archive, Streams } from '../api/operations.ts';
import type { Verification } from '../api/views.ts';
import { allEnded } from '../base/jobs.ts';
import { activeDeployment, findDeployment } from '../gear/ledger.ts';
import { workingGears } from '../gear/record.ts';
import { channelPair } from '../protocol/channel.ts';
import { readFrames } from '../protocol/frames.ts';
import type { LinkEvent } from '../protocol/link-messages.ts';
import { splice } from '../protocol/splice.ts';
import type { Crew } from './crew.ts';

// Commands that change no deployment, each given to a gear that can answer it.

/** The kind of a frame of a command's output is its descriptor. */
export async function run(
  crew: Crew,
  argv: string[],
  { stdin, stdout, stderr }: Streams,
  signal: AbortSignal,
): Promise<number> {
  activeDeployment(crew.record);
  const { id } = crew.leader(({ deployment }) => deployment !== null);
  let status = 0;
  await splice(
    async (stream, either) =>
      ({ status } = await crew.askGear(id, 'command', { argv }, { stream, signal: either })),
    async (stream, either) => {
      stdin.pipe(stream);
      for await (const { kind, bytes } of readFrames(stream, either)) {
        const output = kind === 1 ? stdout : stderr;
        if (!output.write(bytes)) await once(output, 'drain', { signal: either });
      }
    },
    signal,
  );
  return status;
}

/** Every gear that has the deployment checks its own copy. */
export async function verify(
  crew: Crew,
  prefix: string | undefined,
  signal: AbortSignal,
): Promise<Verification> {
  const deployment = deploymentNamed(crew, prefix);
  crew.leader(({ has }) => has.includes(deployment));
  const gears = crew.present.filter(({ id }) => crew.says(id, ({ has }) => has.includes(deployment)));
  const found = await allEnded(
    gears.map(async ({ id }) =>
      (await crew.askGear(id, 'verify', { deployment }, { signal })).map((difference) => ({
        ...difference,
        gear: id,
      })),
    ),
  );
  const away = workingGears(crew.record).flatMap(({ id }) => (crew.reports.has(id) ? [] : [id]));
  const differences = found.flat();
  return { id: deployment, ok: differences.length === 0, differences, ...(away.length > 0 && { away }) };
}

export async function archive(
  crew: Crew,
  prefix: string | undefined,
  signal: AbortSignal,
  send: (archive: Archive, signal: AbortSignal) => Promise<void>,
): Promise<void> {
  const deployment = deploymentNamed(crew, prefix);
  const { id } = crew.leader(({ has }) => has.includes(deployment));
  const [bytes, stream] = channelPair();
  let warning: string | undefined;
  let sending: Promise<void> | undefined;
  const report = (event: LinkEvent): void => {
    if (event.type === 'notice') warning = event.text;
    if (event.type === 'step') sending ??= send({ id: deployment, bytes, warning }, signal);
  };
  await crew.askGear(id, 'archive', { deployment }, { signal, stream, report }).catch((error: unknown) => {
    if (!sending) throw error;
    bytes.destroy();
  });
  await sending;
}

function deploymentNamed({ record }: Crew, prefix: string | undefined): string {
  return (prefix === undefined ? activeDeployment(record) : findDeployment(record, prefix)).id;
}
