import { claimHome, type RunningDaemon, serveDaemon } from '../api/daemon.ts';
import { checkPrerequisites } from '../api/prerequisites.ts';
import { Host, type HostOptions } from './host.ts';

export interface AgentOptions extends HostOptions {
  home: string;
}

export async function startAgent(options: AgentOptions, shutDown: () => void): Promise<RunningDaemon> {
  await checkPrerequisites();
  const home = claimHome(options.home, 'agent');
  return serveDaemon(
    home,
    options,
    (listen, facilities) => Host.open(home, { ...options, listen }, facilities),
    shutDown,
  );
}
