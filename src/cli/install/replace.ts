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
    await execa('systemctl', ['daemon-reload'], { env: { PATH: adminPath() }, reject: false });
    await execa('systemctl', ['restart', plan.unit], { env: { PATH: adminPath() }, reject: false });
    throw new GearError(
      'helper_failed',
      messageOf(error),
      `${plan.unit} has been started with its earlier flags. Put that right and run gear install again.`,
    );
  }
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
