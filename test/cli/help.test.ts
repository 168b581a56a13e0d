import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { readCommandLine } from '../../src/cli/command-line.ts';
import { makeProgram } from '../../src/cli/program.ts';
import { usageError } from '../../src/cli/usage.ts';
import { splitWords } from '../../src/cli/words.ts';

const everyCommand = (command) => [command, ...command.commands.flatMap(everyCommand)];
const pathOf = (command) => (command.parent ? `${pathOf(command.parent)} ${command.name()}` : 'gear');

function helpOf(command) {
  let text = '';
  command.configureOutput({ writeOut: (piece) => (text += piece), getOutHelpWidth: () => 80 }).outputHelp();
  return text;
}

/** Parses as `gear` would, and runs nothing. Resolves with the complaint, if there is one. */
async function complaintAbout(words) {
  const program = await makeProgram('0');
  for (const command of everyCommand(program).slice(1)) command.action(() => {});
  return program.parseAsync(words, { from: 'user' }).then(
    () => undefined,
    (error) => usageError(error, program, words),
  );
}

/** Those of a shell line's `gear`. */
const argumentsIn = (line) => splitWords(/\bgear ((?:'[^']*'|[^|<>#)'])*)/.exec(line)[1]);

test('every command has help with an example', async () => {
  const commands = everyCommand(await makeProgram('0'));
  expect(commands.length).toBeGreaterThan(80);
  for (const command of commands) {
    const examples = helpOf(command).split('\nExample:\n')[1] ?? '';
    expect(examples).toContain(pathOf(command));
    for (const line of examples.split('\n').filter((each) => /^ {2}(\S+ )?"?(\$\()?gear /.test(each)))
      expect([line, await complaintAbout(argumentsIn(line))]).toEqual([line, undefined]);
  }
});

test('the first help gives each command one line, under a heading', async () => {
  const program = await makeProgram('0');
  const sections = helpOf(program).split('\n\n').slice(3, -1);
  expect(sections.length).toBeGreaterThan(5);
  expect(
    sections.flatMap((section) => section.split('\n').slice(1)).map((line) => line.trim().split(' ')[0]),
  ).toEqual(program.commands.map((command) => command.name()));
});

test('a command that is loaded alone is the one that was asked for', async () => {
  for (const command of (await makeProgram('0')).commands)
    expect((await makeProgram('0', command.name())).commands.map((each) => each.name())).toContain(
      command.name(),
    );
});

test('the manual has every command and every flag', async () => {
  const page = readFileSync('docs/commands.md', 'utf8');
  const manual = readdirSync('docs')
    .filter((name) => name.endsWith('.md'))
    .map((name) => readFileSync(`docs/${name}`, 'utf8'))
    .join('\n');
  const missing = everyCommand(await makeProgram('0')).flatMap((command) => {
    const [, first = '', ...inner] = pathOf(command).split(' ');
    const rows = page.split('\n').filter((row) => new RegExp(`\`gear ${first}\\b`).test(row));
    const listed = rows.some((row) => inner.every((name) => name === 'list' || row.includes(name)));
    const flags = command.options
      .filter(({ long, short }) => !manual.includes(long) && !(short && page.includes(`[${short}`)))
      .map(({ long }) => long);
    return [...(listed ? [] : [pathOf(command)]), ...flags];
  });
  expect([...new Set(missing)]).toEqual([]);
});

test.for([
  ['logs shop', 'gear logs -a shop'],
  ['-a shop status', 'Put -a after the command'],
  ['destroy -a shop', 'gear destroy APP'],
  ['domains ad example.com', 'Did you mean add?'],
  ['ps', 'gear status'],
  ['config:set A=b', 'gear env'],
  ['domains:add shop', 'Did you mean domains?'],
  ['config set cron false', 'gear config keep_deployments 10'],
  ['activate', 'gear deployments'],
])('`gear %s` is told what was meant', async ([line, hint]) => {
  expect(await complaintAbout(line.split(' '))).toMatchObject({
    code: 'usage',
    hint: expect.stringContaining(hint),
  });
});

test('a variable given without `set` is not repeated in the error', async () => {
  const error = await complaintAbout(['env', 'KEY=hunter2']);
  expect(error.message).toBe('gear env has no command "KEY=...".');
  expect(error.hint).not.toContain('hunter2');
});

test("a flag's value is never taken for a command", async () => {
  const line = readCommandLine(await makeProgram('0'), ['env', '-a', 'list', 'set', '--home=/x', 'A=b']);
  expect(line).toMatchObject({
    path: 'gear env set',
    operands: ['A=b'],
    values: { app: 'list', home: '/x' },
  });
});
