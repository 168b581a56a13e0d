import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import type { Page } from 'playwright-core';
import { launchChromium, signInLink } from './browser.ts';
import { demonstrate } from './demonstration.ts';
import { Fleet } from './fleet.ts';
import { send } from './http.ts';
import { PROJECT, succeeded, type WorkTree } from './sandbox.ts';

// Makes docs/dashboard.png from a real fleet with real traffic, in about six minutes:
//   sh scripts/build.sh --tools && node out/tools/screenshot.js [--all DIRECTORY]
// With --all, it also saves each scene there for a desktop and a phone, in light and dark.
const { all } = parseArgs({ options: { all: { type: 'string' } } }).values;
const DESKTOP = { width: 1280, height: 900 };
const PHONE = { width: 360, height: 740 };
const BETWEEN_DEPLOYS_MS = 70_000;

const fleet = new Fleet(3);
const browser = await launchChromium();
const over = new AbortController();
await demonstrate(photograph, async () => {
  over.abort();
  await browser.close();
  await fleet.close();
});

async function photograph(): Promise<void> {
  const { director } = fleet;
  await fleet.start();
  const shop = await director.createApp('shop', { 'package.json': '{}' }, undefined, ['--gears', '6']);
  succeeded(await shop.gear('config', 'keep_deployments', '5'));
  succeeded(await shop.gear('config', 'canary_steps', '10%:30s 25%:10m 100%:5m'));
  await commit(shop, 'Add the order history page', { slowMs: 60, failing: 0 });
  succeeded(await shop.push());
  void visit();
  succeeded(await shop.gear('config', 'previews', 'branches'));
  succeeded(await shop.push('main:refs/heads/add-login'));
  await setTimeout(BETWEEN_DEPLOYS_MS);
  await commit(shop, 'Look up stock while the cart loads', { slowMs: 110, failing: 0.04 });
  succeeded(await shop.push());
  await setTimeout(BETWEEN_DEPLOYS_MS);

  const page = await browser.newPage({ viewport: DESKTOP, reducedMotion: 'reduce', locale: 'en-GB' });
  await page.goto(await signInLink(director, '-a', 'shop'));
  await page.getByRole('radio', { name: '5 min', exact: true }).check();
  await commit(shop, 'Retry stock lookups, and cache them', { slowMs: 40, failing: 0, startMs: 5000 });
  const pushed = shop.push('-o', 'step=2', 'main');
  await page.getByText('Step 2 of').waitFor({ timeout: 120_000 });
  await saveAll(page, 'rollout');
  succeeded(await pushed);
  await setTimeout(BETWEEN_DEPLOYS_MS);

  await commit(shop, 'Show delivery dates at checkout', { slowMs: 40, failing: 0 });
  succeeded(await shop.gear('config', 'update_strategy', 'manual'));
  succeeded(await shop.push());
  const [built] = JSON.parse(succeeded(await shop.gear('deployments', '--json')).stdout) as { id: string }[];
  succeeded(await shop.gear('canary', built?.id ?? ''));
  await page.getByText('at 25%').first().waitFor({ timeout: 180_000 });
  await page.getByText('sound', { exact: true }).waitFor({ timeout: 180_000 });
  await page.mouse.move(0, 0);
  writeFileSync(join(PROJECT, 'docs/dashboard.png'), await page.screenshot({ fullPage: true }));
  await saveAll(page, 'canary');
  await page.getByRole('link', { name: 'Apps' }).click();
  await page.getByText('requests in 15 min').waitFor();
  await saveAll(page, 'apps');
}

async function commit(
  shop: WorkTree,
  subject: string,
  manner: { slowMs: number; failing: number; startMs?: number },
) {
  const server = `const server = require('node:http').createServer((request, response) => {
    response.statusCode = request.url === '/cart' && Math.random() < ${manner.failing} ? 500 : 200;
    setTimeout(() => response.end(${JSON.stringify(subject)}), ${manner.slowMs} * (0.3 + Math.random() ** 3));
  });
  setTimeout(() => server.listen(process.env.PORT, process.env.HOST), ${manner.startMs ?? 0});\n`;
  shop.write({ 'server.js': server });
  succeeded(await shop.git('add', '--all'));
  succeeded(await shop.git('commit', '--message', subject));
}

/** New visitors, some 40 a second, in slow waves. */
async function visit(): Promise<void> {
  const request = { port: fleet.director.httpPort, path: '/cart', headers: { Host: 'shop.localhost' } };
  while (!over.signal.aborted) {
    send(request).catch(() => {});
    await setTimeout(Math.random() * (48 + 10 * Math.sin(performance.now() / 25_000)));
  }
}

async function saveAll(page: Page, scene: string): Promise<void> {
  if (all === undefined) return;
  mkdirSync(all, { recursive: true });
  for (const [device, size] of Object.entries({ phone: PHONE, desktop: DESKTOP }))
    for (const colorScheme of ['dark', 'light'] as const) {
      await page.setViewportSize(size);
      await page.emulateMedia({ colorScheme });
      await page.screenshot({ path: join(all, `${scene}-${device}-${colorScheme}.png`), fullPage: true });
    }
}
