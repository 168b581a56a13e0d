import { expect, test } from 'vitest';
import { describePlan, withoutSecrets } from '../../src/cartridges/plan/describe.ts';
import { combine } from '../../src/cartridges/plan/plan.ts';
import { planVariables } from '../../src/cartridges/plan/variables.ts';
import { settingsSchema } from '../../src/gear/settings.ts';
import { previewPlan } from '../../src/prepare/preview.ts';
import { directoryWith } from '../support/temp.ts';

const planOf = (files) => previewPlan(directoryWith(files), () => {});

test('a plan names each choice with the file that decided it', () => {
  const plan = planOf({
    'package.json': '{"scripts":{"build":"tsc","start":"node dist/main.js"},"dependencies":{"express":"5"}}',
    'package-lock.json': '{}',
    Procfile: 'release: node migrate.js\nmail: node mail.js\n',
  });
  expect(describePlan(plan).filter((line) => !line.startsWith('Runtime'))).toEqual([
    'App:     node cartridge (package.json)',
    'Install: npm ci (package-lock.json)',
    'Build:   tsc (package.json)',
    'Release: node migrate.js (Procfile)',
    'Start:   node dist/main.js (package.json)',
    'Workers: mail (Procfile)',
  ]);
});

test.for([
  ['a Procfile', { Procfile: 'web: node other.js' }, 'node other.js', 'Procfile'],
  [
    'application.yml',
    {
      Procfile: 'web: node other.js',
      '.gear/configuration/application.yml': 'processes: { web: { command: ./own } }',
    },
    './own',
    'application.yml',
  ],
  ['a Procfile with only workers', { Procfile: 'bot: node bot.js' }, 'no web process', 'Procfile'],
])('%s decides the start', ([, files, value, source]) => {
  expect(planOf({ 'package.json': '{}', 'server.js': '', ...files }).start).toEqual({ value, source });
});

test.for([
  ['Java', 'pom.xml', 'java -jar target/app.jar'],
  ['Java', 'build.gradle.kts', 'java -jar build/libs/app.jar'],
  ['Rust', 'Cargo.toml', './target/release/app'],
  ['Elixir', 'mix.exs', 'mix phx.server'],
  ['.NET', 'Shop.csproj', 'dotnet Shop.dll'],
])(
  'a %s project with a %s is told of the Dockerfile or the hook that would do',
  ([language, file, start]) => {
    const advice = new RegExp(`written in ${language}.*Dockerfile.*action_hooks/build`);
    expect(() => planOf({ [file]: '' })).toThrow(
      expect.objectContaining({ hint: expect.stringMatching(advice) }),
    );
    expect(planOf({ [file]: '', Procfile: `web: ${start}` }).notes).toEqual([expect.stringMatching(advice)]);
  },
);

test.for([
  ['a build hook', { '.gear/action_hooks/build': 'mvn package' }],
  ['its program committed', { 'target/app.jar': '' }],
])('a Java project with %s gets no such note', ([, files]) => {
  expect(
    planOf({ 'pom.xml': '', Procfile: 'web: java -jar target/app.jar', ...files }).notes,
  ).toBeUndefined();
});

test.for([
  ['API_KEY=abc node app.js', 'API_KEY=*** node app.js'],
  ['DB_PASSWORD="a b" ./serve --port $PORT', 'DB_PASSWORD=*** ./serve --port $PORT'],
  ['./serve --auth-token abc && true', './serve --auth-token *** && true'],
  ['./serve --db postgres://shop:abc@db/shop', './serve --db postgres://shop:***@db/shop'],
  ['./serve --token=a@b', './serve --token=***'],
  ['puma -b tcp://$HOST:$PORT', 'puma -b tcp://$HOST:$PORT'],
  [
    'gunicorn --worker-class gthread --keep-alive 5 app:app',
    'gunicorn --worker-class gthread --keep-alive 5 app:app',
  ],
])('a plan shows %s with no secret', ([command, shown]) => {
  expect(withoutSecrets(command)).toBe(shown);
});

test("a repository's text cannot add a line to the plan or move the cursor", () => {
  const plan = planOf({ 'package.json': JSON.stringify({ scripts: { start: 'node a.js\n--> \u001b[2J' } }) });
  expect(describePlan(plan)).toContain('Start:   node a.js --> ?[2J (package.json)');
});

test('parts of a plan add up, and the later one wins', () => {
  const [first, second] = [
    { env: { A: '1', B: '1' }, caches: ['a'], web: { command: 'one' } },
    { env: { B: '2' }, caches: ['b'], web: undefined },
  ];
  expect(combine(first, second)).toEqual({
    env: { A: '1', B: '2' },
    caches: ['a', 'b'],
    web: { command: 'one' },
  });
});

const variablesOf = (plan, given, { building = false, secret_token = 'one' } = {}) =>
  planVariables(plan, given, {
    state: { app: 'shop', settings: settingsSchema.parse({}), secret_token },
    tools: '/t',
    building,
  });

test('a variable that names another is set only where that one is', () => {
  const plan = { env: { BIND: `\${HOST}:\${PORT}` }, build_env: { CACHE: `\${TOOLS}/cache` } };
  expect(variablesOf(plan, { HOST: '127.0.0.9', PORT: '80' })).toEqual({ BIND: '127.0.0.9:80' });
  expect(variablesOf(plan, {}, { building: true })).toEqual({ CACHE: '/t/cache' });
});

// A change of these would log every visitor out, and make an app's encrypted data unreadable.
test("an app's keys are the same in every release, and differ by name and by app", () => {
  const plan = { secrets: { A: { encoding: 'hex' }, B: { encoding: 'base64', prefix: 'base64:' } } };
  expect(variablesOf(plan, {})).toEqual({
    A: 'd402d064796e628a12eda8bdcda1d5a0d2616444d34074b2e09c9effb578358e',
    B: 'base64:TO//Ti9gzo+RShzdQSoP3EX+AjjA/x3WsS7y0BhtLas=',
  });
  expect(variablesOf(plan, {}, { secret_token: 'two' }).A).not.toBe(variablesOf(plan, {}).A);
});
