import { progressText, type Report } from '../base/progress.ts';
import { formatSize } from '../base/sizes.ts';
import { paint } from './output.ts';

const BAR_WIDTH = 24;
const PLAIN_TRANSFER_EVERY_MS = 2000;

/** Shows progress on standard error. On a terminal, a last line has a transfer's bar or the seconds of a step. */
export async function withProgress<T>(work: (report: Report) => Promise<T>): Promise<T> {
  const { stderr } = process;
  const live = stderr.isTTY && process.env.TERM !== 'dumb';
  const render = progressText((type, line) => paint(type === 'step' ? 'cyan' : 'yellow', line, stderr));
  let since = performance.now();
  let midLine = false;
  let lastLine: 'none' | 'clock' | 'bar' = 'none';
  const write = (text: string, as: typeof lastLine = 'none'): void => {
    stderr.write(lastLine === 'none' ? text : `\r\x1b[K${text}`);
    lastLine = as;
  };
  const tick = (): void => {
    const seconds = Math.floor((performance.now() - since) / 1000);
    if (!midLine && lastLine !== 'bar' && seconds > 0)
      write(paint('dim', `    ${seconds} s`, stderr), 'clock');
  };
  const transfer = (done: number, total: number | null): void => {
    const amount = total ? `${Math.floor((100 * done) / total)}% of ${formatSize(total)}` : formatSize(done);
    const bar = total
      ? `[${'#'.repeat(Math.round((BAR_WIDTH * done) / total)).padEnd(BAR_WIDTH, '.')}] `
      : '';
    if (live) return write(`    ${bar}${amount}`, 'bar');
    if (performance.now() - since < PLAIN_TRANSFER_EVERY_MS) return;
    since = performance.now();
    write(`    ${amount}\n`);
  };
  const timer = live ? setInterval(tick, 250) : undefined;
  try {
    return await work((event) => {
      if (event.type === 'transfer') return transfer(event.done, event.total);
      if (event.type === 'step') since = performance.now();
      const text = render(event);
      if (text) midLine = !text.endsWith('\n');
      write(text);
    });
  } finally {
    clearInterval(timer);
    write(midLine ? '\n' : '');
  }
}
