import { join, relative } from 'node:path';
import { strategyFor } from '../activate/release.ts';
import { debugModeAdvice } from '../cartridges/advice/debug-mode.ts';
import { USE_RECREATE } from '../cartridges/advice/failed-start.ts';
import { misnamedProcfile } from '../cartridges/advice/how-to-start.ts';
import { peek } from '../cartridges/advice/read.ts';
import { dockerfileOf } from '../cartridges/container/sources.ts';
import { rootDirectoryLine } from '../cartridges/folders.ts';
import { languagesIn } from '../cartridges/languages.ts';
import { productionDefaults, recordedSettings } from '../cartridges/production.ts';
import type { Program } from '../cartridges/program.ts';
import { servedRoot } from '../cartridges/static.ts';
import { checkoutOf } from '../gear/app-directory.ts';
import type { Gear } from '../gear/gear.ts';
import { activeSlots, type GearState } from '../gear/state.ts';
import { allHooks, textOf } from '../hooks/find.ts';

const TYPOS: [RegExp, string][] = [
  [/^(wbe|ewb|we|wb|webb|wweb)$/, 'web'],
  [/^rel[eai]{1,3}se?$/, 'release'],
];

// `-P` and `-p` mean other things to other programs, so the file's name must show what it is.
const FIXED_PID_FILE = /\s(--pid(-?file)?[ =]+[^\s$]+|-[Pp] *[^\s$]+\.pid)(\s|$)/;

/** What is allowed, but will likely not do what the app's author expects. */
export function adviceFor(program: Program, repo: string, state: GearState): string[] {
  const { cartridge, slots } = program;
  const advice = new Set(debugModeAdvice(program, repo, state.env));
  if (program.devServer.notice) advice.add(program.devServer.notice);
  if (slots[0].name !== 'web' && activeSlots(state).includes('web')) {
    advice.add(
      'This version has no web process, and the active one has. To keep it, add a "web:" line to the Procfile.',
    );
  }
  for (const [name = ''] of slots.map((slot) => slot.name.split('.'))) {
    const [, meant] = TYPOS.find(([pattern]) => pattern.test(name)) ?? [];
    if (meant) advice.add(`${name} runs as a worker. Did you mean ${meant}?`);
  }
  for (const name of program.tasks) {
    advice.add(
      `${name} is not started, since it looks like a task that is meant to run once. ${howToRun(name)}, or at each deploy as the "release:" line. ` +
        `To keep it running as a worker, put "processes: { ${name}: 1 }" in application.yml; a count of 0 ends this notice.`,
    );
  }
  const misnamed = misnamedProcfile(repo);
  if (misnamed) advice.add(misnamed);
  const blueGreen = strategyFor(program, state.settings) === 'blue-green';
  if (
    blueGreen &&
    !cartridge.runtime &&
    slots[0].name === 'web' &&
    FIXED_PID_FILE.test(slots[0].argv.at(-1) ?? '')
  )
    advice.add(
      `The web command names a pid file, and a restart runs two instances side by side. ${USE_RECREATE}`,
    );
  const root = servedRoot(slots[0].argv);
  if (
    root &&
    root !== '.' &&
    /"(build|start)"\s*:/.test(peek(repo, `${root}/package.json`)) &&
    !program.config.cartridge
  ) {
    advice.add(
      `${root}/ is served as it is, and the scripts of its package.json are not run. If the app is that folder: ${rootDirectoryLine([relative(checkoutOf(repo), join(repo, root))])}`,
    );
  }
  const kills = allHooks(repo, cartridge.openShiftName).find(
    (hook) => /_stop[^/]*$/.test(hook.name) && /\b(p?kill|killall)\b/.test(textOf(hook)),
  );
  if (blueGreen && kills) {
    advice.add(
      `${kills.name} kills processes, and under blue-green it runs while the next version is up. ` +
        'If it could hit that one: gear config deploy_strategy recreate',
    );
  }
  const recipe = dockerfileOf(repo);
  if (recipe && !cartridge.runtime && !program.config.cartridge && state.deployments.length === 0) {
    advice.add(
      `This runs as a ${cartridge.name} app, and its ${recipe} is not used. To use it, put "cartridge: container" in application.yml.`,
    );
  }
  const unused = (['port', 'network', 'data_path', 'web_service'] as const).find(
    (key) => program.config[key],
  );
  if (unused && !cartridge.runtime)
    advice.add(
      `${unused} in application.yml is for containers, and does nothing for a ${cartridge.name} app.`,
    );
  return [...advice];
}

/** `gear run NAME` prefers a program of that name, and these are on most hosts. */
function howToRun(task: string): string {
  return /^(test|install|reset|init|bash|irb|psql)$/.test(task)
    ? `${task} is also the name of a program, so run its command with \`gear run 'COMMAND'\``
    : `Run it with \`gear run ${task}\``;
}

const MODE_VARIABLES: Record<string, string> = {
  Ruby: 'RAILS_ENV',
  PHP: 'APP_ENV',
  Elixir: 'MIX_ENV',
  Node: 'NODE_ENV',
};

/** A framework may pick its database by its mode, so the first deploy in production mode says that it is. */
export function modeAdvice({ paths, state }: Gear): string[] {
  const active = state.deployments.find(({ id }) => id === state.active);
  if (!active || recordedSettings(paths.deployment(active.dir)).length > 0) return [];
  const defaults = productionDefaults(state.env, { paths: paths.staging, deployment: 'next' });
  return languagesIn(paths.deployment(active.dir).repo).flatMap(({ language }) => {
    const name = MODE_VARIABLES[language.name];
    if (
      !name ||
      !defaults[name]?.startsWith('prod') ||
      name in state.env ||
      (name === 'NODE_ENV' && active.cartridge === 'node')
    )
      return [];
    const also = name === 'RAILS_ENV' ? ' and the same RACK_ENV' : '';
    return `This version runs with ${name}=${defaults[name]}${also}, and the active one does not, so it may use another database or need more settings. To choose another mode: gear env set ${name}=MODE`;
  });
}
