import type { Register } from '../define.ts';

export const edges: Register = () => {};
