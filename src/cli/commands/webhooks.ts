import type { Register } from '../define.ts';

export const webhooks: Register = () => {};
