import { chooseHome } from '../daemon.ts';
import { define, type Register } from '../define.ts';
import { type DaemonOptions, runInForeground, withAddressFlags } from '../foreground.ts';

export const director: Register = (program) => {
  const description = "run a fleet's daemon in the foreground; its --http is the apps' edge";
  withAddressFlags(
    define(program, 'director', description, 'gear director --listen 10.0.0.1:7700 --http 0.0.0.0:80'),
  ).action((options: DaemonOptions) =>
    runInForeground(
      options,
      { title: 'The director', stopping: 'The edge keeps serving' },
      async (requestStop) => {
        const { startDirector } = await import('../../director/director.ts');
        return startDirector({ ...options, home: chooseHome(options.home) }, requestStop);
      },
    ),
  );
};
