import { Option } from 'commander';
import type { MaintenanceView } from '../../api/maintenance-routes.ts';
import { GearError } from '../../base/errors.ts';
import { wholeNumber } from '../arguments.ts';
import { appFor, type CommonOptions, defineForApp, type Register } from '../define.ts';
import { print } from '../output.ts';
import { readNamedFile } from '../typed-input.ts';

interface OnOptions extends CommonOptions {
  message?: string;
  page?: string;
  retryAfter?: number;
}

export const maintenance: Register = (program) => {
  const group = defineForApp(
    program,
    'maintenance',
    "show whether an app's visitors get a maintenance page, or turn that on or off",
    'gear maintenance on -a shop',
  )
    .summary('turn the maintenance page on or off')
    .action((options: CommonOptions) => call(options, 'GET'));

  defineForApp(
    group,
    'on',
    'answer every request with 503 and a page; the app keeps running',
    "gear maintenance on -a shop --message 'Back at 14:00 UTC.'\ngear maintenance on -a shop --page maintenance.html",
  )
    .option('-m, --message <text>', 'what the built-in page says')
    .addOption(new Option('--page <file>', 'your own HTML, or - for standard input').conflicts('message'))
    .option(
      '--retry-after <seconds>',
      'when clients should come back (default: 300)',
      wholeNumber(1, 604_800),
    )
    .action(async (options: OnOptions) => {
      const page = options.page === undefined ? undefined : await readPage(options.page);
      await call(options, 'PUT', { message: options.message, page, retry_after: options.retryAfter });
    });

  defineForApp(group, 'off', 'let requests reach the app again', 'gear maintenance off -a shop').action(
    (options: CommonOptions) => call(options, 'DELETE'),
  );
};

async function call(options: CommonOptions, method: 'GET' | 'PUT' | 'DELETE', body?: object): Promise<void> {
  const { client, name, path } = appFor(options);
  const view = await client.call<MaintenanceView>(method, `${path}/maintenance`, body);
  const page = view.own_page ? 'its own page' : 'the built-in page';
  const text = view.on
    ? `${name} is in maintenance: requests get 503 and ${page}.`
    : `${name} is not in maintenance.`;
  print(options.json, view, text);
}

async function readPage(file: string): Promise<string> {
  const { decodeText } = await import('../../base/text.ts');
  const page = decodeText(await readNamedFile(file), file);
  if (page.trim()) return page;
  throw new GearError('invalid_input', `${file} is empty.`, 'Leave out --page to get the built-in one.');
}
