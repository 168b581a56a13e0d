import { expect, test } from 'vitest';
import { RouteTable } from '../../src/router/table.ts';
import { Traffic } from '../../src/router/traffic.ts';

const route = (app, hosts) => ({ app, hosts, mode: 'serve', targets: [], hold_ms: 0 });
const own = route('blog', ['shop.test']);
const gear = {
  ...route('shop/1', ['shop.test']),
  gear: { id: '1', key: 'key', rotation: { stamp: [0, 0], out: [] } },
};

test.each([
  ['is destroyed', (table) => table.remove('blog')],
  ['gives it up', (table) => table.set(route('blog', ['blog.test']))],
])("a scaled app's gear answers for its domain once the host's own app of that domain %s", (_, free) => {
  const table = new RouteTable(new Traffic());
  table.replace([gear, own]);
  table.set(own);
  table.set(gear);
  expect(table.find('shop.test')).toBe(own);
  free(table);
  expect(table.find('shop.test')).toBe(gear);
});
