import { useRef } from 'preact/hooks';
import type { CommitView } from '../api/history/views.ts';
import type { DeploymentView } from '../api/views.ts';
import { appPath } from './api.ts';
import { type Polled, usePoll } from './poll.ts';

const HUES = 6;
const COMMITS_EVERY_MS = 60_000;

/** A deployment as the pages show it. */
export interface Release extends DeploymentView {
  title: string;
  author: string | undefined;
  /** The class that gives it its colour. */
  hue: string;
}

export function useReleases(app: string | undefined, everyMs: number, cue: unknown): Polled<Release[]> {
  const { data, error } = usePoll<DeploymentView[]>(app && `${appPath(app)}/deployments`, everyMs, cue);
  const wanted = data?.map(({ commit }) => commit ?? '').join('');
  const commits = usePoll<CommitView[]>(
    app && wanted ? `${appPath(app)}/commits` : undefined,
    COMMITS_EVERY_MS,
    wanted,
  ).data;
  const hues = useRef(new Map<string, number>()).current;
  if (data) assignHues(hues, data);
  return {
    error,
    data: data?.map((deployment) => {
      const commit = commits?.find((each) => each.commit === deployment.commit);
      const source = deployment.commit ? `Commit ${deployment.commit.slice(0, 7)}` : deployment.ref;
      return {
        ...deployment,
        title: commit?.subject || source || 'An uploaded artifact',
        author: commit?.author,
        hue: `hue-${hues.get(deployment.id)}`,
      };
    }),
  };
}

export function hueOf(releases: Release[], id: string | null | undefined): string {
  return releases.find((release) => release.id === id)?.hue ?? 'hue-none';
}

/** A deployment keeps its colour while the page is open, and a new one takes the next that is free. */
function assignHues(hues: Map<string, number>, latestFirst: DeploymentView[]): void {
  for (const { id } of latestFirst.toReversed()) {
    if (hues.has(id)) continue;
    const taken = new Set(latestFirst.map((other) => hues.get(other.id)));
    const inTurn = Array.from({ length: HUES }, (_, step) => (hues.size + step) % HUES);
    hues.set(id, inTurn.find((hue) => !taken.has(hue)) ?? hues.size % HUES);
  }
}
