import { type CommonOptions, defineForApp, type Register } from '../define.ts';
import { goLive } from './deploy.ts';

export const activate: Register = (program) => {
  defineForApp(
    program,
    'activate <id>',
    'make a kept deployment the one that serves',
    'gear activate -a shop fa93c9b1',
  ).action((id: string, options: CommonOptions) => goLive(options, 'activate', { id }));
};
