import { expect, test } from 'vitest';
import { readProcfile } from '../../src/cartridges/procfile.ts';
import { directoryWith, SAVED_AS } from '../support/temp.ts';

test.for(Object.entries(SAVED_AS))('a Procfile saved as %s reads the same', ([, save]) => {
  const repo = directoryWith({
    procfile: save('# é\n\n  Web :\t./serve --bind "$HOST:$PORT" # all  \nmail-out:./mail\n'),
  });
  expect([...readProcfile(repo)]).toEqual([
    ['web', './serve --bind "$HOST:$PORT" # all'],
    ['mail-out', './mail'],
  ]);
});

test.for([
  ['\nweb ./serve', 'Procfile:2: expected a name, a colon and a command'],
  ['web:', 'Procfile:1: web has no command'],
  ['web: a\nWEB: b', 'Procfile:2: web is there twice'],
])('%j is refused with its line', ([Procfile, message]) => {
  expect(() => readProcfile(directoryWith({ Procfile }))).toThrow(message);
});
