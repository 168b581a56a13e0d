import { join } from 'node:path';
import { strategyFor } from '../activate/release.ts';
import { existsSync } from '../base/guarded-fs.ts';
import { dockerfileOf } from '../cartridges/container/sources.ts';
import type { Program } from '../cartridges/program.ts';
import { activeSlots, type GearState } from '../gear/state.ts';
import { allHooks, textOf } from '../hooks/find.ts';

const TYPOS: [RegExp, string][] = [
  [/^(wbe|ewb|we|wb|webb|wweb)$/, 'web'],
  [/^rel[eai]{1,3}se?$/, 'release'],
];

/** What is allowed, but will likely not do what the app's author expects. */
export function adviceFor(program: Program, repo: string, state: GearState): string[] {
  const { cartridge, slots } = program;
  const advice = new Set<string>();
  if (slots[0].name !== 'web' && activeSlots(state).includes('web')) {
    advice.add(
      'This version has no web process, and the active one has. To keep it, add a "web:" line to the Procfile.',
    );
  }
  for (const [name = ''] of slots.map((slot) => slot.name.split('.'))) {
    const [, meant] = TYPOS.find(([pattern]) => pattern.test(name)) ?? [];
    if (meant) advice.add(`${name} runs as a worker. Did you mean ${meant}?`);
  }
  const kills = allHooks(repo, cartridge.openShiftName).find(
    (hook) => /_stop[^/]*$/.test(hook.name) && /\b(p?kill|killall)\b/.test(textOf(hook)),
  );
  if (strategyFor(program, state.settings) === 'blue-green' && kills) {
    advice.add(
      `${kills.name} kills processes, and under blue-green it runs while the next version is up. ` +
        'If it could hit that one: gear config deploy_strategy recreate',
    );
  }
  const pin = ['runtime.txt', '.python-version'].find((name) => existsSync(join(repo, name)));
  if (cartridge.name === 'python' && pin)
    advice.add(`${pin} is not read: the app gets the python3 on its PATH.`);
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
