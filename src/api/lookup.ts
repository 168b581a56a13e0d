import { GearError } from '../base/errors.ts';
import { didYouMean, quoted } from '../base/text.ts';

export function noSuchApp(name: string, apps: { name: string }[]): GearError {
  const hint = `${didYouMean(
    name,
    apps.map((app) => app.name),
  )}List the apps with \`gear apps\`, or make one with \`gear create\`.`;
  return new GearError('app_not_found', `There is no app ${quoted(name)}.`, hint);
}

export function appExists(name: string): GearError {
  return new GearError(
    'app_exists',
    `The app ${name} exists already.`,
    `To push to it from here: gear remote -a ${name}`,
  );
}

export function byName(a: { name: string }, b: { name: string }): number {
  return a.name < b.name ? -1 : 1;
}
