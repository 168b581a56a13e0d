import { hostPath } from '../gear/environment.ts';
import type { Cartridge } from './cartridge.ts';
import { podmanRuntime } from './container/runtime.ts';
import { composeFileOf, dockerfileOf, savedImageIn } from './container/sources.ts';

/** An image, from a Dockerfile, a registry or an archive. It is sealed into the deployment, and podman runs it. */
export const container: Cartridge = {
  name: 'container',
  defaultStrategy: 'blue-green',
  hotDeploy: 'replace',
  lastResort: true,
  runtime: podmanRuntime,
  detect: (repo) => dockerfileOf(repo) !== undefined || savedImageIn(repo) !== undefined,
  plan: ({ repo }) => ({ source: dockerfileOf(repo) ?? 'a saved image' }),
  complete: async (site) => (await import('./container/make.ts')).makeImage(site),
  receive: ({ gear, paths }) => podmanRuntime.provide(gear, paths),
  // The app's PATH is meant for its image, and its hooks run on the host.
  environment: (env) => ({ ...env, PATH: [...new Set(`${env.PATH}:${hostPath()}`.split(':'))].join(':') }),
  hasServerBeside: () => true,
  // The image has its own.
  webCommand: () => [],
};

/** The services of a compose file, which together are the app's web process. */
export const compose: Cartridge = {
  ...container,
  name: 'compose',
  defaultStrategy: 'recreate',
  runsAlone: 'a compose file runs as one stack, and two of them would share its volumes and ports',
  detect: (repo) => composeFileOf(repo) !== undefined,
  plan: ({ repo }) => ({ source: composeFileOf(repo) ?? 'the compose file' }),
  complete: async (site) => (await import('./container/make.ts')).makeStackImages(site),
};
