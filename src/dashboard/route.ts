import { useEffect, useState } from 'preact/hooks';

export const TABS = ['overview', 'builds', 'logs'] as const;

/** What the address says after its #: /apps/APP/TAB/BUILD. */
export interface Route {
  app?: string;
  tab?: (typeof TABS)[number];
  build?: string;
}

export function useRoute(): Route {
  const [hash, setHash] = useState(location.hash);
  useEffect(() => {
    const update = (): void => setHash(location.hash);
    update();
    addEventListener('hashchange', update);
    return () => removeEventListener('hashchange', update);
  }, []);
  // Names become parts of the API's paths, so nothing but a name may pass: "..", above all.
  const [, app, tab, build] = /^#\/apps\/(\w[\w.-]*)(?:\/(\w+)(?:\/([\w-]+))?)?\/?$/.exec(hash) ?? [];
  return { app, tab: TABS.find((each) => each === tab) ?? 'overview', build };
}

export function hrefOf({ app, tab = 'overview', build }: Route): string {
  if (app === undefined) return '#/';
  const parts = [app, ...(tab === 'overview' ? [] : [tab]), ...(build ? [build] : [])];
  return `#/apps/${parts.map(encodeURIComponent).join('/')}`;
}
