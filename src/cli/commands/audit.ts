import type { Register } from '../define.ts';

export const audit: Register = () => {};
