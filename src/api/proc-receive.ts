import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import type { Duplex } from 'node:stream';
import { firstLineOf, formatError } from '../base/errors.ts';
import { writeAtomic } from '../base/files.ts';
import { progressText, type Report, shedOutput } from '../base/progress.ts';
import type { RefUpdate } from '../build/repository.ts';
import { FLUSH, pktLine, pktSections } from './pkt-line.ts';
import { reportable } from './respond.ts';

// git receive-pack stores and checks the objects of a push, then leaves all its ref updates to the proc-receive
// hook (githooks(5)). Ours only relays: the protocol to descriptor 3, and text for the user from descriptor 4.
// So the daemon deploys first and moves the refs itself, and no user code ever sees a hook's GIT_* variables.
// The shell lets go of its own output, so that git sees it close if the daemon dies.
const RELAY = '#!/bin/sh\ncat <&4 >&2 &\ncat <&3 &\nexec >&3\ncat\nwait\n';

export async function installRelayHook(directory: string): Promise<void> {
  await mkdir(directory, { recursive: true });
  await writeAtomic(join(directory, 'proc-receive'), RELAY, 0o755);
}

export function relayConfig(hooks: string): string[] {
  return [
    'receive.procReceiveRefs=refs',
    'receive.advertisePushOptions=true',
    `core.hooksPath=${hooks}`,
    'gc.autoDetach=false',
  ].flatMap((setting) => ['-c', setting]);
}

export interface Push {
  updates: RefUpdate[];
  options: string[];
  atomic: boolean;
}

/** Speaks for the hook. `accept` throws to refuse the whole push, or gives the errors of single refs. */
export async function answerHook(
  protocol: Duplex,
  messages: Duplex,
  accept: (push: Push, report: Report) => Promise<Map<string, unknown>>,
): Promise<void> {
  const sections = pktSections(protocol);
  try {
    // git runs no hook for a push with nothing in it, such as the probe before a large one.
    const { value: greeting } = await sections.next();
    if (!greeting) return;
    const hasOptions = greeting.some((line) => line.includes('push-options'));
    protocol.write(pktLine(`version=1${hasOptions ? '\0push-options' : ''}\n`) + FLUSH);
    const { value: commands } = await sections.next();
    const options = hasOptions ? (await sections.next()).value : [];
    if (!commands || !options) return;
    const updates = commands.map(parseCommand);
    const render = progressText();
    const report = shedOutput(
      (event) => messages.write(render(event)),
      () => messages.writableLength,
    );
    const refuse = (text: string, cause: unknown): string => {
      const error = reportable(cause);
      report({ type: 'notice', text });
      messages.write(formatError(error));
      return firstLineOf(error)
        .replace(/\p{Cc}/gu, ' ')
        .slice(0, 200);
    };
    const reasons = new Map<string, string>();
    try {
      const atomic = greeting.some((line) => /\batomic\b/.test(line));
      for (const [ref, cause] of await accept({ updates, options, atomic }, report))
        reasons.set(ref, refuse(`${ref.replace(/^refs\/\w+\//, '')} is refused, and has not moved.`, cause));
    } catch (cause) {
      const reason = refuse('The push is refused, and no ref has moved.', cause);
      for (const { ref } of updates) reasons.set(ref, reason);
    }
    const verdict = (ref: string): string =>
      reasons.has(ref) ? `ng ${ref} ${reasons.get(ref)}` : `ok ${ref}`;
    protocol.write(updates.map(({ ref }) => pktLine(`${verdict(ref)}\n`)).join('') + FLUSH);
  } finally {
    protocol.end();
    messages.end();
    void sections.next().catch(() => {});
  }
}

function parseCommand(line: string): RefUpdate {
  const [from = '', to = '', ...ref] = line.split(' ');
  const orNone = (id: string): string | null => (/^0+$/.test(id) ? null : id);
  return { ref: ref.join(' '), from: orNone(from), to: orNone(to) };
}
