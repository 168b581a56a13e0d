import { dirname } from 'node:path';
import { readAppConfig } from '../../gear/app-config.ts';
import { checkoutOf, storedAppDirectory } from '../../gear/app-directory.ts';
import { unbuiltLanguageNote } from '../advice/unbuilt-language.ts';
import type { Cartridge } from '../cartridge.ts';
import { chosenCartridge, laterCartridge } from '../index.ts';
import { procfile } from '../procfile.ts';
import { declaredProcesses } from '../program.ts';
import { describeSite } from '../static/site.ts';
import { servedRoot } from '../static.ts';
import { withoutSecrets } from './describe.ts';
import type { Choice, Plan, PlanInput } from './plan.ts';

/** Plans an app: what its cartridge and its framework decide, but for what the app has said itself. */
export function makePlan(cartridge: Cartridge, app: PlanInput): Plan {
  const config = readAppConfig(app.repo);
  const { source, ...part } = cartridge.plan(app);
  const plan: Plan = {
    cartridge: {
      value: cartridge.name,
      source: chosenCartridge(config) ? 'application.yml' : source + otherChoice(cartridge, app.repo),
    },
    ...(app.legacy && { legacy: true }),
    ...part,
  };
  const top = checkoutOf(app.repo);
  const folder = top === app.repo ? undefined : storedAppDirectory(dirname(top));
  if (folder)
    plan.directory = {
      value: folder.path,
      source: folder.found ? 'found in the repository' : 'root_directory',
    };
  const { web, release, workers, hasWeb } = declaredProcesses(cartridge, app.repo, config);
  const fileOf = (name: string): string => (config.processes[name]?.command ? 'application.yml' : 'Procfile');
  if (release !== undefined) plan.release = { value: release, source: fileOf('release') };
  if (workers[0])
    plan.workers = { value: workers.map(([name]) => name).join(', '), source: fileOf(workers[0][0]) };
  if (!hasWeb) {
    delete plan.web;
    plan.start = { value: 'no web process', source: config.processes.web ? 'application.yml' : 'Procfile' };
  } else if (web !== undefined) {
    delete plan.web;
    plan.start = { value: web, source: fileOf('web') };
    const unbuilt = cartridge === procfile && !app.built && unbuiltLanguageNote(app.repo, web);
    if (unbuilt) plan.notes = [unbuilt];
  } else if (config.document_root !== undefined && plan.web && 'root' in plan.web) {
    plan.web = { ...plan.web, root: config.document_root };
    plan.start = { value: describeSite(app.repo, plan.web.root, plan), source: 'application.yml' };
  } else plan.start ??= startOf(cartridge, plan, app);
  for (const choice of [plan.install, plan.build, plan.release, plan.start])
    if (choice) choice.value = withoutSecrets(choice.value);
  return plan;
}

/** Says how to choose the cartridge that has left an app to its Dockerfile or its hooks. */
function otherChoice(cartridge: Cartridge, repo: string): string {
  const other = cartridge.later || cartridge.name === 'diy' ? undefined : laterCartridge(repo);
  return other
    ? `; to have Gearshift build it on the host, put "cartridge: ${other.name}" in application.yml`
    : '';
}

function startOf(cartridge: Cartridge, plan: Plan, { repo, env, built }: PlanInput): Choice | undefined {
  const { source } = plan.framework ?? plan.cartridge;
  if (plan.web)
    return {
      value: 'command' in plan.web ? plan.web.command : describeSite(repo, plan.web.root, plan),
      source,
    };
  const argv = cartridge.webCommand(repo, env);
  const root = argv && servedRoot(argv);
  if (plan.build && !built && (!argv || root !== undefined))
    return { value: 'the server or the site that the build makes', source };
  if (!argv?.length) return undefined;
  if (root !== undefined) return { value: describeSite(repo, root, plan), source };
  const words = argv[1] === '-c' ? argv.slice(2) : argv.map((word) => word.replace(/^\/.*\//s, ''));
  return { value: words.join(' '), source };
}
