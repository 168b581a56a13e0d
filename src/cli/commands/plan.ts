import type { Report } from '../../base/progress.ts';
import { rootDirectoryLine } from '../../cartridges/folders.ts';
import { appsIn } from '../../cartridges/monorepo/apps.ts';
import { describePlan } from '../../cartridges/plan/describe.ts';
import { parseSettings } from '../../gear/settings.ts';
import { chooseAppDirectory } from '../../prepare/app-directory.ts';
import { previewPlan } from '../../prepare/preview.ts';
import { type CommonOptions, define, type Register } from '../define.ts';
import { print, printable, say } from '../output.ts';
import { withPushedFiles } from '../pushed-files.ts';

const BY_HOOKS = "The app's hooks run first, and the files that they leave decide how it is started.";

export const plan: Register = (program) => {
  define(
    program,
    'plan',
    'show how this work tree would be built and started; needs no daemon',
    'gear plan\ngear plan --root-directory apps/web',
  )
    .summary('show how this work tree would be built and started')
    .option('--root-directory <folder>', "the app's folder, from the top of the repository")
    .action((options: CommonOptions & { rootDirectory?: string }) =>
      withPushedFiles(({ paths, folder, uncommitted }) => {
        const notes: string[] = [];
        const report: Report = (event) => event.type === 'notice' && notes.push(event.text);
        const here = options.rootDirectory === undefined ? appAround(paths.checkout, folder) : undefined;
        if (here)
          notes.push(
            `This is the plan of the folder that you are in. To deploy it: ${rootDirectoryLine([here])}`,
          );
        const { root_directory = '' } = parseSettings({
          root_directory: here ?? options.rootDirectory ?? '',
        });
        chooseAppDirectory(paths, root_directory, report);
        const made = previewPlan(paths.repo, report);
        notes.push(...(made?.notes ?? []));
        if (uncommitted)
          notes.push('This plan includes changes that are not committed. A push has only your commits.');
        print(options.json, { ...made, notes }, made ? describePlan(made).join('\n') : BY_HOOKS);
        for (const note of notes) say(` !  ${note.split('\n').map(printable).join('\n')}`);
      }),
    );
};

/** The app that `folder` lies in, where the repository has several to choose from. */
function appAround(top: string, folder: string): string | undefined {
  const apps = folder === '' ? [] : appsIn(top);
  return apps.length > 1 ? apps.find((app) => `${folder}/`.startsWith(`${app}/`)) : undefined;
}
