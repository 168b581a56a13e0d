import { expect, test } from 'vitest';
import { readPackageJson } from '../../src/cartridges/node/package-json.ts';
import { directoryWith, SAVED_AS } from '../support/temp.ts';

const read = (text) => readPackageJson(directoryWith({ 'package.json': text }));

test.for(Object.entries(SAVED_AS))('a package.json saved as %s reads the same', ([, save]) => {
  expect(read(save('{\n"scripts": {"start": "node é.js"},\n"dependencies": []}\n'))).toMatchObject({
    scripts: { start: 'node é.js' },
    hasDependencies: false,
  });
});

test.for([
  ['{\n"a": 1\n"b": 2\n}', 3],
  ['{\n"a": 1,\n"b": oops,\n"c": 3\n}', 3],
  ['{\n// note\n"a": 1}', 2],
  ['{\n"a": 1,\n}', 3],
  ['[]', 1],
  ['', 1],
])('%j is refused at line %i', ([text, line]) => {
  expect(() => read(text)).toThrow(`package.json:${line}: `);
});
