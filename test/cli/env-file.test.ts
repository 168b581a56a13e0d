import fc from 'fast-check';
import { expect, test } from 'vitest';
import { formatEnv, parseEnvFile } from '../../src/cli/env-file.ts';
import { SAVED_AS } from '../support/temp.ts';

const parse = (text) => parseEnvFile(Buffer.from(text), '.env');

test.for(Object.entries(SAVED_AS))('a .env file saved as %s reads the same', ([, save]) => {
  const text = String.raw`# comment

export PLAIN = é and more  # comment
HASH=a#b
COLOUR=#fff
EMPTY= # comment
JSON={"a":"b\"c"}
DOUBLE="one\ntwo \"x\" \d $HOME" # comment
SINGLE='a\n#b'
KEY="-----BEGIN
body
-----END"
`;
  expect(parse(save(text))).toEqual({
    PLAIN: 'é and more',
    HASH: 'a#b',
    COLOUR: '#fff',
    EMPTY: '',
    JSON: '{"a":"b\\"c"}',
    DOUBLE: 'one\ntwo "x" \\d $HOME',
    SINGLE: 'a\\n#b',
    KEY: '-----BEGIN\nbody\n-----END',
  });
});

test.for(['A=1\nhunter2', 'A=1\nB="hunter2\nC=3', 'A=1\nB="a"hunter2"', 'A=1\n1B=hunter2'])(
  '%j is refused at its line, unquoted',
  (text) => {
    expect(() => parse(text)).toThrow(/^\.env:2: (?!.*hunter2)/);
  },
);

test('whatever env list prints, env import reads back exactly', () => {
  const value = fc.oneof(
    fc.string({ unit: 'binary' }),
    fc.string({ unit: fc.constantFrom(...'"\'\\\n\r\t #$=n'.split('')) }),
  );
  const env = fc.dictionary(
    fc.stringMatching(/^[A-Z][A-Z0-9_]*$/),
    value.filter((text) => !text.includes('\0')),
    { noNullPrototype: true },
  );
  const property = fc.property(env, (variables) => {
    expect([parse(formatEnv(variables)), parse(JSON.stringify(variables))]).toEqual([variables, variables]);
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});
