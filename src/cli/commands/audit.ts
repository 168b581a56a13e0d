import { type AuditEntry, MOST_AUDIT_ENTRIES } from '../../api/views.ts';
import { appPath } from '../api-path.ts';
import { wholeNumber } from '../arguments.ts';
import { type CommonOptions, clientFor, define, type Register } from '../define.ts';
import { print, printable, short, shortTime, table } from '../output.ts';

const HEADER = ['TIME', 'WHO', 'FROM', 'APP', 'ACTION', 'OUTCOME', 'WHAT'];

export const audit: Register = (program) => {
  define(program, 'audit', 'show who did what, oldest first', 'gear audit -a shop --lines 200')
    .option('-a, --app <app>', 'show only what concerns this app')
    .option('-n, --lines <n>', 'how many of the last entries to show', wholeNumber(1, MOST_AUDIT_ENTRIES), 50)
    .action(async (options: CommonOptions & { lines: number }) => {
      const path = `${options.app === undefined ? '/v1' : appPath(options.app)}/audit?lines=${options.lines}`;
      const entries = await clientFor(options).call<AuditEntry[]>('GET', path);
      print(options.json, entries, table(HEADER, entries.map(rowOf)));
    });
};

function rowOf(entry: AuditEntry): string[] {
  const { at, who, from, app, action, outcome, error, deployment, ref, commit, details } = entry;
  const what = [
    deployment && short(deployment),
    ref,
    commit && `commit=${short(commit)}`,
    ...Object.entries(details).map(([name, value]) => String(value) && `${name}=${String(value)}`),
  ];
  const how = outcome === 'failed' ? `failed (${error})` : outcome;
  const cells = [shortTime(at), who, from ?? '-', app ?? '-', action, how, what.filter(Boolean).join(' ')];
  return cells.map(printable);
}
