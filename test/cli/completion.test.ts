import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, symlinkSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { json, needs, succeeded, useAgent } from '../support/agent.ts';

const { sandbox } = useAgent();
const hasTerminal = needs('script from util-linux', ['script', '--version']);
let shop;
let id;

beforeAll(async () => {
  const bin = join(sandbox.root, 'bin');
  mkdirSync(bin);
  symlinkSync(sandbox.command[1], join(bin, 'gear'));
  sandbox.env.PATH = `${bin}:${process.env.PATH}`;
  sandbox.env.GEAR_COMPLETION_TIMEOUT = '600';
  shop = await sandbox.createApp('shop', { 'index.html': 'hello', 'my build.tar.gz': '' });
  succeeded(await shop.push());
  id = (await json(shop.gear('deployments', '--json')))[0].id.slice(0, 8);
});

async function offered(line, env = {}) {
  const { stdout, stderr } = succeeded(await sandbox.gear(['complete-line'], { input: line, env }));
  expect(stderr).toBe('');
  return stdout
    .split('\n')
    .slice(1)
    .map((row) => row.split('\t')[0]);
}

async function fakeDaemon(answer) {
  const server = createServer(answer).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return { GEAR_URL: `http://127.0.0.1:${server.address().port}`, GEAR_TOKEN: 'token' };
}

const SHELLS = {
  bash: ['bash --norc -i', 'eval "$(gear completion bash)"'],
  zsh: ['zsh -f -i', 'eval "$(gear completion zsh)"'],
  fish: ['fish --no-config -i', 'gear completion fish | source'],
};

test.for(Object.keys(SHELLS))(
  'Tab completes commands, flags, options, apps, ids and files in %s',
  async (name, { skip }) => {
    if (!hasTerminal || !needs(name, [name, '--version'])) skip();
    const [start, setUp] = SHELLS[name];
    const env = { ...sandbox.env, HOME: sandbox.root, XDG_DATA_HOME: sandbox.root, TERM: 'dumb' };
    const shell = spawn('script', ['--quiet', '--command', start, '/dev/null'], { cwd: shop.path, env });
    const closed = once(shell, 'close');
    onTestFinished(async () => {
      shell.stdin.end('\x15exit\n');
      await closed;
    });
    let screen = '';
    shell.stdout.on('data', (text) => (screen += text));
    // Enter then shows the words that Tab has made, and runs nothing.
    const show =
      name === 'fish'
        ? `function gear; printf '<%s>' $argv; echo .; end`
        : `gear() { printf '<%s>' "$@"; echo .; }`;
    const type = async (keys) => {
      screen = '';
      shell.stdin.write(`${keys}\n`);
      await expect.poll(() => screen).toMatch(/(<[^<>%]*>)+\./);
      return /((?:<[^<>%]*>)+)\./.exec(screen)[1];
    };
    await type(`${setUp}; ${show}; gear ready`);

    for (const [keys, words] of [
      ['gear rollb\t--me\tsc\t', '<rollback><--method><scale-replace>'],
      ['gear restart --method=in\t', '<restart><--method=in-place>'],
      ['gear env im\t-a s\tmy\t', '<env><import><-a><shop><my build.tar.gz>'],
      ['gear archive --output=my\t', '<archive><--output=my build.tar.gz>'],
      ['gear config deploy_s\tb\t', '<config><deploy_strategy><blue-green>'],
      ['true; gear activate \t', `<activate><${id}>`],
    ])
      expect(await type(keys)).toBe(words);
  },
);

test('what is offered follows from the line', async () => {
  const [gear] = (await json(shop.gear('status', '--json'))).gears;
  for (const [line, words] of [
    ['gear edges add ', ['haproxy', 'caddy']],
    ['gear help env i', ['inherit', 'import']],
    ['gear config cron ', ['true', 'false']],
    ['gear install --director --store-c', ['--store-ca', '--store-cert']],
    ['A=b gear destroy "sh', ['shop']],
    ['gear head --app=shop ', [gear.id]],
    ['gear create ', []],
    ['gear run ls --', []],
    ['', expect.arrayContaining(['deploy'])],
  ])
    expect([line, await offered(line)]).toEqual([line, words]);
});

test('completion is quiet when no daemon answers, and makes no home', async () => {
  const nowhere = join(sandbox.root, 'nowhere');
  expect(await offered(`gear --home ${nowhere} logs -a `)).toEqual([]);
  expect(existsSync(nowhere)).toBe(false);
  const silent = { ...(await fakeDaemon(() => {})), GEAR_COMPLETION_TIMEOUT: undefined };
  expect(await offered('gear logs -a ', silent)).toEqual([]);
  expect(await offered('gear logs -a ', await fakeDaemon((_, response) => response.end('<html>')))).toEqual(
    [],
  );
});

test("a daemon's names stay text", async () => {
  const names = ['$(touch x)', '`id`', 'a b', 'a\nb', '--yes', '*', 'fine'];
  const apps = names.map((name) => ({ name, state: 'up\nsecond\x1b[2J' }));
  const env = await fakeDaemon((_, response) => response.end(JSON.stringify(apps)));
  const { stdout } = await sandbox.gear(['complete-line'], { input: 'gear destroy ', env });
  expect(stdout).toBe('words\nfine\tup?second?[2J');
});
