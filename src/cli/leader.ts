import { get } from 'node:http';
import { text } from 'node:stream/consumers';
import { GearError } from '../base/errors.ts';
import { sinceBoot, sleep } from '../base/time.ts';
import { connectToDaemon } from '../protocol/connect.ts';
import type { Trust } from '../protocol/trust.ts';

const PATIENCE_MS = 4000;
const ELECTION_MS = 15_000;

/**
 * The first of several daemons that takes commands. They are asked before the command is sent, so that no command and
 * no upload is ever sent twice. If none does, this gives the one whose refusal says most.
 */
export async function findLeader(urls: string[], trust: Trust): Promise<string> {
  for (const deadline = sinceBoot() + ELECTION_MS; ; await sleep(250)) {
    const enough = new AbortController();
    const asked = urls.map((url) => ({ url, health: healthOf(url, trust, enough.signal) }));
    const found = new Map<string, string>();
    for (const { url, health } of asked) {
      const answer = await health;
      if (!found.has(answer)) found.set(answer, url);
      if (answer === 'ok') break;
    }
    enough.abort();
    if (found.has('ok') || !found.has('standby') || sinceBoot() > deadline)
      return found.get('ok') ?? found.get('standby') ?? found.get('untrusted') ?? urls[0] ?? '';
  }
}

async function healthOf(url: string, trust: Trust, enough: AbortSignal): Promise<string> {
  try {
    const socket = await connectToDaemon(url, trust, PATIENCE_MS, enough);
    socket.setTimeout(PATIENCE_MS, () => socket.destroy());
    const { host, pathname } = new URL(`${url}/healthz`);
    const options = {
      path: pathname,
      headers: { Host: host },
      signal: enough,
      createConnection: () => socket,
    };
    const body = await new Promise<string>((resolve, reject) => {
      get(options, (response) => resolve(text(response))).on('error', reject);
    });
    return body.trim();
  } catch (error) {
    return error instanceof GearError ? 'untrusted' : 'away';
  }
}
