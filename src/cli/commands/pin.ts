import type { Register } from '../define.ts';

export const pin: Register = () => {};
