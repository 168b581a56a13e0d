import type { Framework } from '../../plan/framework.ts';
import { angular } from './angular.ts';
import { astro } from './astro.ts';
import { nest } from './nest.ts';
import { next } from './next.ts';
import { nuxt } from './nuxt.ts';
import { adonis, hono, nitro, qwik, solidStart } from './other-servers.ts';
import { reactRouter, remix } from './react-router.ts';
import { SITE_TOOLS } from './site-tools.ts';
import { svelteKit } from './sveltekit.ts';
import { tanstackStart } from './tanstack.ts';
import { vite } from './vite.ts';

/** In the order of detection. A framework comes before the bundler that it is built on. */
export const NODE_FRAMEWORKS: Framework[] = [
  next,
  nuxt,
  svelteKit,
  reactRouter,
  remix,
  tanstackStart,
  solidStart,
  qwik,
  nest,
  adonis,
  nitro,
  angular,
  astro,
  vite,
  ...SITE_TOOLS,
  hono,
];
