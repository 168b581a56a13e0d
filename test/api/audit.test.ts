import { appendFileSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Audit } from '../../src/api/audit.ts';
import { AuditFile } from '../../src/api/audit-file.ts';
import { directoryWith } from '../support/temp.ts';

test('the trail is bounded, and keeps its latest lines in order', async () => {
  const home = directoryWith();
  const file = new AuditFile(join(home, 'audit.log'), 1000);
  const written = Array.from({ length: 95 }, (_, index) => `${index}`.padEnd(99));
  for (const line of written) file.append(line);
  const sizes = readdirSync(home).map((name) => [name, statSync(join(home, name)).size]);
  expect(Object.fromEntries(sizes)).toEqual({ 'audit.log': 500, 'audit.log.1': 1000 });
  const read = [];
  for await (const lines of file.lines()) read.push(...lines);
  expect(read).toEqual(written.slice(-15));
});

test('a line that was torn costs no other entry', async () => {
  const path = join(directoryWith(), 'audit.log');
  new Audit(path).record({ who: 'local', action: 'before' });
  appendFileSync(path, '{"format":1,"id":"12\0\0');
  const audit = new Audit(path);
  audit.record({ who: 'local', action: 'after' });
  expect(await audit.read(9, () => true, false)).toMatchObject([{ action: 'before' }, { action: 'after' }]);
});
