import { get } from 'node:http';
import { connect } from 'node:net';
import { type Address, formatAddress } from '../base/address.ts';
import { messageOf } from '../base/errors.ts';
import { seconds, sinceBoot, sleep } from '../base/time.ts';
import type { HealthCheck } from '../gear/app-config.ts';
import { hasOwnPort } from '../supervise/address.ts';
import { type Command, runCommand } from '../supervise/command.ts';

/** What checks are aimed at. */
export interface Subject {
  address: Address;
  /** False for a worker, which need not open its port. */
  listens: boolean;
  /** Whether a forwarder may take connections at the address while the app does not. */
  forwarded?: boolean;
  checks: HealthCheck[];
  /** The Host header, since many frameworks refuse one that they do not know. */
  domain: string;
  script(command: string, address: Address): Command;
}

export type Readiness = { ready: true; address: Address } | { ready: false; why: string };

const TIMING = { timeout: 5, interval: 10, failures: 3 };

// A worker with no checks can only show that it does not exit at once.
const WORKER_SETTLE_MS = 1000;
// A forwarder with nothing behind it hangs up at once.
const FORWARDER_MS = 500;

/** Waits until the app listens and passes every check. With none, `GET /` must answer below 500. */
export async function awaitReady(
  subject: Subject,
  timeoutMs: number,
  signal: AbortSignal,
): Promise<Readiness> {
  const started = sinceBoot();
  if (!subject.listens && subject.checks.length === 0) await sleep(WORKER_SETTLE_MS, signal);
  const checks = checksOf(subject, {
    type: 'http',
    path: '/',
    status: 'below 500',
    ...TIMING,
    timeout: timeoutMs / 1000,
  });
  const mustListen = subject.listens || checks.some(({ type }) => type !== 'script');
  const deadline = new AbortController();
  const timer = setTimeout(() => deadline.abort(), timeoutMs);
  const either = AbortSignal.any([signal, deadline.signal]);
  let why = `nothing listened on ${formatAddress(subject.address)}; the app must listen on $PORT`;
  try {
    for (let turn = 0; ; turn++) {
      // Asking costs the starting app time, so the less likely addresses are tried less often.
      const address = mustListen
        ? await listeningAddress(subject.address, turn % 5 === 0, either)
        : subject.address;
      if (address) {
        if (why.startsWith('nothing')) why = 'its health check did not finish';
        const failure = await firstFailure({ ...subject, address }, checks, either);
        if (failure === undefined) return { ready: true, address };
        why = failure;
      }
      await sleep(address ? 100 : Math.min(100, 4 + (sinceBoot() - started) / 40), either);
    }
  } catch (error) {
    signal.throwIfAborted();
    if (!deadline.signal.aborted) throw error;
    return { ready: false, why: `was not ready after ${seconds(timeoutMs)}: ${why}` };
  } finally {
    clearTimeout(timer);
  }
}

/** Resolves, with the reason, once a check has failed too often in a row. With none, the port is checked. */
export function awaitUnhealthy(
  subject: Subject,
  onResult: (healthy: boolean) => void,
  signal: AbortSignal,
): Promise<string> {
  const checks = checksOf(subject, { type: 'tcp', ...TIMING, interval: 5 });
  const failing = new Set<HealthCheck>();
  return Promise.race(
    checks.map(async (check) => {
      for (let failures = 0; ; ) {
        await sleep(check.interval * 1000, signal);
        const failure = await probe(subject, check, signal);
        failures = failure === undefined ? 0 : failures + 1;
        if (failures > 0) failing.add(check);
        else failing.delete(check);
        onResult(failing.size === 0);
        if (failures >= check.failures) return `failed its health check: ${failure}`;
      }
    }),
  );
}

function checksOf({ checks, listens }: Subject, fallback: HealthCheck): HealthCheck[] {
  return checks.length === 0 && listens ? [fallback] : checks;
}

async function firstFailure(
  subject: Subject,
  checks: HealthCheck[],
  signal: AbortSignal,
): Promise<string | undefined> {
  for (const check of checks) {
    const failure = await probe(subject, check, signal);
    if (failure !== undefined) return failure;
  }
  return undefined;
}

/** Undefined if the check passes, and otherwise why it does not. */
async function probe(subject: Subject, check: HealthCheck, signal: AbortSignal): Promise<string | undefined> {
  const timeoutMs = check.timeout * 1000;
  try {
    if (check.type === 'tcp')
      return (await accepts(subject.address, timeoutMs, subject.forwarded))
        ? undefined
        : 'its port took no connection';
    if (check.type === 'script')
      return await probeScript(subject.script(check.command, subject.address), timeoutMs, signal);
    const status = await httpStatus(subject, check.path, timeoutMs, signal);
    const limit = check.status === 'below 400' ? 400 : 500;
    const passes = Array.isArray(check.status) ? check.status.includes(status) : status < limit;
    return passes ? undefined : `GET ${check.path} answered ${status}`;
  } catch (error) {
    return `${check.type === 'http' ? `GET ${check.path}` : 'the check'} failed: ${messageOf(error)}`;
  } finally {
    signal.throwIfAborted();
  }
}

async function probeScript(
  command: Command,
  timeoutMs: number,
  signal: AbortSignal,
): Promise<string | undefined> {
  let output = '';
  const onOutput = (bytes: Buffer): void => {
    output = (output + bytes.toString()).slice(-300);
  };
  const status = await runCommand(command, { timeoutMs, signal, onOutput });
  if (status === 0) return undefined;
  const outcome = status === 'timeout' ? `took over ${seconds(timeoutMs)}` : `exited with status ${status}`;
  return `the check script ${outcome}${output.trim() && ` (${output.trim()})`}`;
}

function httpStatus(
  { address, domain }: Subject,
  path: string,
  timeout: number,
  signal: AbortSignal,
): Promise<number> {
  const headers = { Host: domain, 'User-Agent': 'gearshift-health-check' };
  return new Promise((resolve, reject) => {
    const request = get({ ...address, path, headers, agent: false, timeout, signal }, (response) => {
      resolve(response.statusCode ?? 0);
      // Reading the body spares the app a reset, which simple servers log as an error. It may be endless, though.
      const enough = setTimeout(() => request.destroy(), 1000).unref();
      response
        .on('error', () => {})
        .on('close', () => clearTimeout(enough))
        .resume();
    });
    request
      .on('error', reject)
      .on('timeout', () => request.destroy(new Error(`no answer in ${seconds(timeout)}`)));
  });
}

/** Many apps take PORT but ignore HOST and listen on localhost. The port is the instance's own, so that is it too. */
async function listeningAddress(
  { host, port }: Address,
  anywhere: boolean,
  signal: AbortSignal,
): Promise<Address | undefined> {
  const own = { host, port };
  if (await accepts(own, 1000)) return own;
  for (const localhost of anywhere && hasOwnPort(own) ? ['127.0.0.1', '::1'] : []) {
    signal.throwIfAborted();
    // It may have begun to listen on every address since the first try.
    if (await accepts({ host: localhost, port }, 1000))
      return (await accepts(own, 1000)) ? own : { host: localhost, port };
  }
  return undefined;
}

function accepts(address: Address, timeout: number, forwarded = false): Promise<boolean> {
  return new Promise((resolve) => {
    const end = (accepted: boolean) => (): void => {
      socket.destroy();
      resolve(accepted);
    };
    const connected = (): void => {
      if (!forwarded) return end(true)();
      socket.setTimeout(0).once('data', end(true)).once('end', end(false));
      setTimeout(() => setImmediate(end(true)), FORWARDER_MS);
    };
    const socket = connect({ ...address, timeout }, connected)
      .on('error', end(false))
      .on('timeout', end(false));
  });
}
