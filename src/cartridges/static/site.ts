import { readAppConfig } from '../../gear/app-config.ts';
import type { Plan } from '../plan/plan.ts';
import { isSinglePageApp } from './pages.ts';

/** How a static site is served. */
export interface Site {
  /** The URL prefix of its files, or "". */
  base: string;
  /** The page that answers for deep links, by its path in the document root. */
  fallback: string | undefined;
}

/** `spa` is set where the site serves in place of the development server of a single-page app. */
export function siteAt(repo: string, root: string, plan: Plan | undefined, spa = false): Site {
  const web = plan?.web && 'root' in plan.web ? plan.web : undefined;
  const wanted =
    readAppConfig(repo).spa ?? web?.spa ?? (spa || (!!plan && !plan.legacy && isSinglePageApp(repo, root)));
  const page = typeof wanted === 'string' ? wanted : (web?.fallback ?? 'index.html');
  return { base: web?.base ?? '', fallback: wanted ? page : undefined };
}

/** The site's line in the printed plan. */
export function describeSite(repo: string, root: string, plan: Plan): string {
  const { base, fallback } = siteAt(repo, root, plan);
  const whole = plan.directory ? 'that folder' : 'the repository';
  return [
    `the files in ${root === '.' ? whole : `${root}/`}`,
    base && ` at ${base}/`,
    fallback && `, with ${fallback} for deep links`,
  ].join('');
}
