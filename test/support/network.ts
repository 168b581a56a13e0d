import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { onTestFinished } from 'vitest';
import { needs } from './agent.ts';

const newName = () => `gear-${randomBytes(4).toString('hex')}`;
const trial = newName();
export const hasNamespaces = needs('root and iproute2, for network namespaces', [
  'sh',
  '-c',
  `ip netns add ${trial} && ip netns delete ${trial}`,
]);
const ip = (line) => execFileSync('ip', line.split(' '));

/** A namespace for each daemon, joined by a bridge in one more. The machine's own network is not touched. */
export function buildNetwork(sandboxes) {
  const prefix = newName();
  const add = (name) => {
    ip(`netns add ${name}`);
    onTestFinished(() => void ip(`netns delete ${name}`));
  };
  add(prefix);
  ip(`-n ${prefix} link add switch up type bridge`);
  for (const [index, sandbox] of sandboxes.entries()) {
    const name = `${prefix}-${index}`;
    add(name);
    ip(`-n ${prefix} link add port${index} up master switch type veth peer name eth0 netns ${name}`);
    sandbox.host = `10.0.0.${index + 1}`;
    for (const line of [`address add ${sandbox.host}/24 dev eth0`, 'link set eth0 up', 'link set lo up'])
      ip(`-n ${name} ${line}`);
    sandbox.inside = ['ip', 'netns', 'exec', name];
    sandbox.command = [...sandbox.inside, ...sandbox.command];
    sandbox.env.no_proxy = '*';
  }
  // A port that has left the bridge keeps its carrier, so packets vanish and nothing is refused.
  const plug = (sandbox, how) => ip(`-n ${prefix} link set port${sandboxes.indexOf(sandbox)} ${how}`);
  return { cut: (sandbox) => plug(sandbox, 'nomaster'), heal: (sandbox) => plug(sandbox, 'master switch') };
}
