import { chooseHome } from '../daemon.ts';
import { type DaemonOptions, withDaemonFlags } from '../daemon-flags.ts';
import { define, type Register } from '../define.ts';
import { runInForeground } from '../foreground.ts';
import { type StoreFlags, storeOf, withStoreFlags } from '../store-flags.ts';

export const director: Register = (program) => {
  const description = "run a fleet's daemon in the foreground; its --http is the apps' edge";
  const examples =
    'gear director --listen 10.0.0.1:7700 --http 0.0.0.0:80\ngear director --listen 10.0.0.1:7700 --store etcds://10.0.0.5,10.0.0.6,10.0.0.7/gearshift';
  withStoreFlags(
    withDaemonFlags(
      define(program, 'director', description, examples).summary("run a fleet's daemon in the foreground"),
    ),
  ).action(runDirector);
};

function runDirector(options: DaemonOptions & StoreFlags): Promise<void> {
  const store = storeOf(options, process.env.GEAR_STORE_PASSWORD || undefined);
  // Nothing that the director starts has any use for it.
  delete process.env.GEAR_STORE_PASSWORD;
  const words = { title: 'The director', stopping: 'The edge keeps serving' };
  return runInForeground(options, words, async (requestStop) => {
    const { startDirector } = await import('../../director/start.ts');
    return startDirector({ ...options, store, home: chooseHome(options.home) }, requestStop);
  });
}
