import { combine, type PlanInput, type PlanPart } from '../../plan/plan.ts';
import { nitroPlan } from './nitro.ts';
import { configText, has, pathSetting, rangeOf } from './project.ts';
import { assetsAt, buildWith, refuse, serverFramework, startWith } from './server.ts';

const STOCK = /vite(?: dev| preview)?|vinxi (?:dev|start)/;
const NITRO = ['nitro', 'nitro-nightly', '@tanstack/nitro-v2-vite-plugin', 'vinxi'];
const HANDLER = 'dist/server/server.js';
const OPTIONS = `--prod --static ../client ${HANDLER}`;
/** Under a name of its own, since the app's dependencies may need another version. */
const SERVER = { name: 'gearshift-srvx', from: 'srvx@1.0.11' };

export const tanstackStart = serverFramework({
  name: 'TanStack Start',
  detect: ({ repo }) =>
    ['react-start', 'solid-start', 'vue-start', 'start'].some((name) => rangeOf(repo, `@tanstack/${name}`))
      ? 'package.json'
      : undefined,

  plan(app) {
    const { repo, built } = app;
    const base = pathSetting(configText(repo, 'vite'), 'base');
    const isVinxi = rangeOf(repo, 'vinxi') !== undefined;
    const listsNitro = NITRO.some((name) => rangeOf(repo, name));
    const usesNitro = built ? has(repo, '.output') || (listsNitro && !has(repo, HANDLER)) : listsNitro;
    return combine(
      buildWith(repo, isVinxi ? 'vinxi build' : 'vite build'),
      // An app may list Nitro and not use it.
      /\bnitro/i.test(configText(repo, 'vite')) || isVinxi ? {} : serverPackage(repo),
      usesNitro
        ? nitroPlan(app, { stock: STOCK, assets: isVinxi ? '_build' : 'assets', base })
        : handlerPlan(app, base),
    );
  },
});

function serverPackage(repo: string): PlanPart {
  const isNeeded = startWith(repo, STOCK, { command: '' }).web !== undefined;
  return isNeeded ? { extra_packages: [SERVER] } : {};
}

/** Without Nitro, the build is a fetch handler and a folder of files. srvx is the server that TanStack names for those. */
function handlerPlan(app: PlanInput, base: string | undefined): PlanPart {
  const { repo, built } = app;
  const command = `node node_modules/${SERVER.name}/bin/srvx.mjs ${OPTIONS}`;
  return combine(
    startWith(repo, STOCK, () => {
      if (base)
        return refuse(
          app,
          `This app has the base path /${base}, below which its files cannot be served without Nitro.`,
          'Add the Nitro plugin to the Vite configuration, or name a server in a Procfile.',
        );
      if (built && has(repo, HANDLER) && !has(repo, `node_modules/${SERVER.name}`))
        return refuse(
          app,
          `${HANDLER} is a handler that needs a server, and this build has none.`,
          `Install srvx, and add the script "start": "srvx ${OPTIONS}".`,
        );
      if (!built || has(repo, HANDLER)) return { command };
      return refuse(
        app,
        `The build made neither ${HANDLER} nor .output/.`,
        "Take the plugin of any other platform, such as Cloudflare's, out of the Vite configuration, or name the server in a Procfile.",
      );
    }),
    assetsAt(base, 'assets', 'dist/client/assets'),
  );
}
