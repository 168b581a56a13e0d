import type { Activated } from './views.ts';

// The CLI prints these too, so nothing but types is imported.

export function liveText({ id, processes, rollout, waiting }: Activated, url: string): string {
  if (waiting) {
    const why = waiting === 'pinned' ? 'the active deployment is pinned' : 'update_strategy is manual';
    const name = id.slice(0, 8);
    return `${name} is built and waits, since ${why}.\nTo put it live: gear activate ${name}. To try it first: gear canary ${name}`;
  }
  const live = `${id.slice(0, 8)} is ${processes.includes('web') ? `live at ${url}` : 'running'}`;
  return rollout ? `${live}\n${rollout.summary}` : live;
}

export function deployedText({ id, waiting }: Activated): string {
  return `${id.slice(0, 8)} is ${waiting ? 'built, and waits to be activated' : 'deployed'}.`;
}
