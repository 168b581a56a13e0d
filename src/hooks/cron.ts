import { configFolder, isOpenShiftApp } from '../gear/app-config.ts';
import { readAppFile } from '../gear/config-file.ts';
import { filesIn, type Script, scriptAt } from './find.ts';

export const FREQUENCIES = ['minutely', 'hourly', 'daily', 'weekly', 'monthly'] as const;
export type Frequency = (typeof FREQUENCIES)[number];

const NO_JOB = /^(\.|readme|jobs\.(allow|deny)$)|(~|,|\.(bak|orig|swp|dat|rpm\w+|dpkg-\w+|disabled))$/i;

/** The jobs of one cron directory, in order of name. */
export function cronJobs(repo: string, frequency: Frequency): Script[] {
  const folder = `${configFolder(repo)}/cron/${frequency}`;
  const listed = (file: string): string[] | undefined =>
    readAppFile(repo, `${folder}/${file}`)
      ?.split('\n')
      .map((line) => line.trim());
  const [allowed, denied] = [listed('jobs.allow'), listed('jobs.deny')];
  // OpenShift put this sample in every new repository, whether or not the app had cron.
  const sample = isOpenShiftApp(repo) && frequency === 'weekly' ? 'chronograph' : undefined;
  return filesIn(repo, folder)
    .filter((name) => !NO_JOB.test(name) && name !== sample)
    .filter((name) => (allowed?.includes(name) ?? true) && !denied?.includes(name))
    .map((name) => scriptAt(repo, `${folder}/${name}`));
}
