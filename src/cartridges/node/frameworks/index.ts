import type { Framework } from '../../plan/framework.ts';
import { vite } from './vite.ts';

/** In the order of detection. A framework comes before the bundler that it is built on. */
export const NODE_FRAMEWORKS: Framework[] = [vite];
