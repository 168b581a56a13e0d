import { claimHome, type RunningDaemon, serveDaemon } from '../api/daemon.ts';
import type { DoorOptions } from '../api/doors.ts';
import { checkPrerequisites } from '../api/prerequisites.ts';
import { setNodeSource } from '../cartridges/toolchain/source.ts';
import { staysOnHost } from '../protocol/trust.ts';
import { Host, type HostOptions } from './host.ts';

interface AgentOptions extends HostOptions, DoorOptions {
  home: string;
  nodeSource: string;
}

export async function startAgent(options: AgentOptions, shutDown: () => void): Promise<RunningDaemon> {
  await checkPrerequisites();
  setNodeSource(options.nodeSource);
  const home = claimHome(options.home, 'agent');
  return serveDaemon(
    home,
    options,
    async ({ listen, identity }, facilities) => {
      const ownPin = staysOnHost(listen.host) ? undefined : await identity.ownPin();
      return Host.open(home, { ...options, listen, ownPin }, facilities);
    },
    shutDown,
  );
}
