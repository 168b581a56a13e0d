import { claimHome, type RunningDaemon, serveDaemon } from '../api/daemon.ts';
import { checkPrerequisites } from '../api/prerequisites.ts';
import type { Address } from '../base/address.ts';
import { Host, type HostOptions } from './host.ts';

export interface AgentOptions extends HostOptions {
  home: string;
  listen: Address;
}

export async function startAgent(options: AgentOptions, shutDown: () => void): Promise<RunningDaemon> {
  await checkPrerequisites();
  const home = claimHome(options.home, 'agent');
  return serveDaemon(home, options.listen, (listen) => Host.open(home, options, listen), shutDown);
}
