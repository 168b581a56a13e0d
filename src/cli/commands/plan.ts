import { nothingToRun } from '../../cartridges/advice/refusals.ts';
import { chosenCartridge, detectCartridge } from '../../cartridges/index.ts';
import { describePlan } from '../../cartridges/plan/describe.ts';
import { makePlan } from '../../cartridges/plan/make.ts';
import { readAppConfig } from '../../gear/app-config.ts';
import { type CommonOptions, define, type Register } from '../define.ts';
import { print, say } from '../output.ts';

export const plan: Register = (program) => {
  define(program, 'plan', 'show how this work tree would be built and started; needs no daemon', 'gear plan')
    .summary('show how this work tree would be built and started')
    .action((options: CommonOptions) => {
      const repo = process.cwd();
      const cartridge = detectCartridge(repo, chosenCartridge(readAppConfig(repo)));
      if (!cartridge) throw nothingToRun(repo);
      const made = makePlan(cartridge, { repo, built: false, legacy: false, env: {} });
      print(options.json, made, describePlan(made).join('\n'));
      for (const note of made.notes ?? []) say(note);
    });
};
