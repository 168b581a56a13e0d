import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Load } from './load.ts';
import { succeeded, type WorkTree } from './sandbox.ts';

/** Runs a demo until it ends, fails or gets Ctrl-C, and then cleans up. */
export async function demonstrate(
  show: () => Promise<unknown>,
  cleanUp: () => Promise<void>,
): Promise<never> {
  let interrupted = false;
  const interrupt = new Promise<void>((resolve) => {
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
      process.on(signal, () => {
        interrupted = true;
        resolve();
      });
    }
  });
  process.stdout.on('error', () => {});
  try {
    await Promise.race([interrupt, show()]);
  } catch (error) {
    if (!interrupted) {
      console.error(error instanceof Error ? error.message : error);
      process.exitCode = 1;
    }
  }
  console.log('\nCleaning up...');
  await cleanUp();
  console.log('Done: nothing is left running, and the temporary files are gone.');
  process.exit();
}

/** Runs a git or gear command in a work tree, and shows it with its output. */
export async function perform(
  { sandbox, path }: WorkTree,
  line: string,
  env: Record<string, string> = {},
): Promise<void> {
  console.log(`\n$ ${line}`);
  const [program = '', ...args] = line.split(' ');
  const argv = [...(program === 'gear' ? sandbox.command : [program]), ...args];
  succeeded(
    await sandbox.run(argv, { cwd: path, env, stdout: ['pipe', 'inherit'], stderr: ['pipe', 'inherit'] }),
  );
}

export function reportLoad(load: Load): void {
  const shares = [...load.versions].map(([version, count]) => `${count} by ${version}`).join(', ');
  console.log(`\n${load.served.length} requests served, ${load.failures.length} lost (${shares}).`);
  if (load.failures.length > 0) throw new Error(load.failures.join('\n'));
}

/** Writes a file that sets a shell up for the work tree, and returns its path. */
export function shellSetUp({ sandbox, path }: WorkTree): string {
  const quote = (word: string): string => `'${word.replaceAll("'", "'\\''")}'`;
  const file = join(sandbox.root, 'env.sh');
  const lines = [
    `export GEAR_HOME=${quote(sandbox.home)}`,
    `gear() { ${sandbox.command.map(quote).join(' ')} "$@"; }`,
    `cd ${quote(path)}`,
  ];
  writeFileSync(file, `${lines.join('\n')}\n`);
  return file;
}
