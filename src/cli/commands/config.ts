import type { Settings } from '../../gear/settings.ts';
import { appFor, type CommonOptions, defineForApp, type Register } from '../define.ts';
import { print, table } from '../output.ts';

export const config: Register = (program) => {
  defineForApp(
    program,
    'config [option] [value]',
    "show or set an app's options",
    'gear config -a shop\ngear config -a shop keep_deployments 10',
  ).action(async (typed: string | undefined, value: string | undefined, options: CommonOptions) => {
    if (typed?.includes('=') || typed === 'set' || typed === 'get')
      throw (await import('../usage.ts')).misusedConfig();
    const { client, path } = appFor(options);
    const change = typed === undefined || value === undefined ? undefined : { [typed]: value };
    const settings = await client.call<Settings>(change ? 'PATCH' : 'GET', `${path}/config`, change);
    if (typed === undefined) {
      const rows = Object.entries(settings).map(([option, setting]) => [
        option,
        option === 'maintenance_page' && setting ? '(HTML)' : String(setting).replace(/\s+/g, ' '),
      ]);
      return print(options.json, settings, table(['OPTION', 'VALUE'], rows));
    }
    const option = (await import('../../gear/settings.ts')).optionNamed(typed);
    const text = String(settings[option]);
    print(
      options.json,
      settings[option],
      change ? `${option} is now ${text || 'empty'}.${remarkOn(option, settings)}` : text,
    );
  });
};

function remarkOn(option: keyof Settings, { watch_paths }: Partial<Settings>): string {
  // A daemon of an earlier release has no such option.
  const watches = String(watch_paths ?? '') !== '';
  if (option === 'root_directory')
    return ` It takes effect with the next build: ${watches ? '' : 'push, or '}run \`gear deploy\`.`;
  return option === 'watch_paths' && watches ? ' These globs start from the top of the repository.' : '';
}
