import { describePlan } from '../../cartridges/plan/describe.ts';
import { previewPlan } from '../../prepare/preview.ts';
import { type CommonOptions, define, type Register } from '../define.ts';
import { print, printable, say } from '../output.ts';
import { withPushedFiles } from '../pushed-files.ts';

const BY_HOOKS = "The app's hooks run first, and the files that they leave decide how it is started.";

export const plan: Register = (program) => {
  define(program, 'plan', 'show how this work tree would be built and started; needs no daemon', 'gear plan')
    .summary('show how this work tree would be built and started')
    .action((options: CommonOptions) =>
      withPushedFiles(({ top, uncommitted }) => {
        const notes: string[] = [];
        const made = previewPlan(top, (event) => event.type === 'notice' && notes.push(event.text));
        notes.push(...(made?.notes ?? []));
        if (uncommitted)
          notes.push('This plan includes changes that are not committed. A push has only your commits.');
        print(options.json, { ...made, notes }, made ? describePlan(made).join('\n') : BY_HOOKS);
        for (const note of notes) say(` !  ${note.split('\n').map(printable).join('\n')}`);
      }),
    );
};
