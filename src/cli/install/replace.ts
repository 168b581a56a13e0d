import { rm } from 'node:fs/promises';
import { execa } from 'execa';
import { GearError, messageOf } from '../../base/errors.ts';
import { readIfExists } from '../../base/files.ts';
import type { Report } from '../../base/progress.ts';
import { adminPath } from '../../gear/admin-path.ts';
import { startService, writeFiles } from './apply.ts';
import type { Plan } from './plan.ts';

/** Writes the plan's files and starts its daemon. If that fails, a daemon that was running gets its own files back. */
export async function replaceService(plan: Plan, report: Report): Promise<boolean> {
  const earlier = plan.files.map((file) => ({ ...file, text: readIfExists(file.path)?.toString() ?? '' }));
  const dropped = flagsOf(earlier).filter((flag) => !flagsOf(plan.files).includes(flag));
  if (dropped.length > 0)
    report({
      type: 'notice',
      text: `No longer set: ${dropped.join(', ')}. To keep a flag, give it to every gear install.`,
    });
  const wasRunning = await isActive(plan.unit);
  await writeFiles(plan, '/', report);
  try {
    return await startService(plan, report);
  } catch (error) {
    if (!wasRunning) throw error;
    report({ type: 'step', text: 'It did not start, so the earlier files go back' });
    for (const { path, text } of earlier) if (!text) await rm(path, { force: true });
    await writeFiles({ ...plan, files: earlier.filter(({ text }) => text) }, '/', () => {});
    const back = await startAgain(plan, homeOf(earlier) === homeOf(plan.files));
    throw new GearError(
      'helper_failed',
      messageOf(error),
      `${plan.unit} ${back ? 'has been started' : 'does not start either'} with its earlier flags. Put that right and run gear install again.`,
    );
  }
}

/** Where the home is the plan's, it waits until the daemon answers there, so that the next command finds it. */
async function startAgain(plan: Plan, sameHome: boolean): Promise<boolean> {
  if (sameHome) return startService(plan, () => {}).catch(() => false);
  const options = { env: { PATH: adminPath() }, reject: false };
  await execa('systemctl', ['daemon-reload'], options);
  return !(await execa('systemctl', ['restart', plan.unit], options)).failed;
}

function homeOf([unit]: Plan['files']): string | undefined {
  return /^ExecStart=.*? --home (".*?"|\S+)/m.exec(unit?.text ?? '')?.[1];
}

function flagsOf([unit]: Plan['files']): string[] {
  return /^ExecStart=.*/m.exec(unit?.text ?? '')?.[0].match(/(?<= "?)--[a-z-]+/g) ?? [];
}

async function isActive(unit: string): Promise<boolean> {
  const { failed } = await execa('systemctl', ['is-active', unit], {
    env: { PATH: adminPath() },
    reject: false,
  });
  return !failed;
}
