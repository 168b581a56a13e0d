import type { Register } from '../define.ts';

export const domains: Register = () => {};
