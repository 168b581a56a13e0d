import { type CommonOptions, defineForApp, type Register } from '../define.ts';
import { goLive } from './deploy.ts';

export const rollback: Register = (program) => {
  defineForApp(
    program,
    'rollback [id]',
    'go back to the deployment that served before, or to the one named',
    'gear rollback -a shop',
  ).action((id: string | undefined, options: CommonOptions) => goLive(options, 'rollback', { id }));
};
