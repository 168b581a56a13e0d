import { once } from 'node:events';
import { createServer } from 'node:http';
import { describe, expect, onTestFinished, test } from 'vitest';
import { signInLink } from '../../tools/browser.ts';
import { api, hook, NODE_APP, needs, succeeded, useAgent, version } from '../support/agent.ts';
import {
  button,
  flawsOf,
  hasFocus,
  pressByKeyboard,
  region,
  setHidden,
  tabTo,
  textOf,
  useBrowser,
} from '../support/browser.ts';
import { meeting, useFleet } from '../support/fleet.ts';

const hasChromium = needs('chromium', ['chromium', '--version']);
const REFUSED = /status of 401/;
const short = ({ id }) => id.slice(0, 8);
const originOf = ({ apiPort }) => `http://127.0.0.1:${apiPort}`;
const keptToken = (page) => page.evaluate(() => localStorage.getItem('gearshift-token'));

describe.runIf(hasChromium)('the dashboard', () => {
  /** Opens a button's dialog and answers it, by keyboard alone. It gives what the dialog said. */
  async function answer(page, name, reply) {
    await pressByKeyboard(button(page, name));
    const dialog = page.getByRole('alertdialog');
    const question = await dialog.innerText();
    expect(await hasFocus(button(dialog, 'Cancel'))).toBe(true);
    if (reply === 'Escape') await page.keyboard.press(reply);
    else await pressByKeyboard(button(dialog, reply));
    await page.locator('dialog').waitFor({ state: 'detached' });
    return question;
  }

  /** The paths of the calls that could change something. */
  function changesBy(page) {
    const paths = [];
    page.on(
      'request',
      (request) => request.method() !== 'GET' && paths.push(new URL(request.url()).pathname),
    );
    return paths;
  }

  describe('of an agent', () => {
    const { sandbox, deploy } = useAgent();
    const visit = useBrowser();
    const open = async (app, options?) => {
      const page = await visit(await signInLink(sandbox, '-a', app.name), options);
      await region(page, 'Deployments').waitFor();
      return page;
    };

    test('gear open signs in once, leaves no code in the address, and signing out ends the session', async () => {
      const link = await signInLink(sandbox);
      const page = await visit(link, { expected: REFUSED });
      await page.getByText('No apps yet').waitFor();
      expect(page.url()).toBe(`${originOf(sandbox)}/ui/#/`);
      expect(await page.context().cookies()).toEqual([]);
      await page.reload();
      await page.getByText('No apps yet').waitFor();

      const headers = { Authorization: `Bearer ${await keptToken(page)}` };
      const status = async () => (await fetch(`${originOf(sandbox)}/v1/apps`, { headers })).status;
      expect(await status()).toBe(200);
      await pressByKeyboard(button(page, 'Sign out'));
      await expect.poll(status).toBe(401);
      expect(await keptToken(page)).toBeNull();

      await page.goto(link);
      await textOf(page.getByRole('alert')).toContain('That link did not sign you in');
      expect(await flawsOf(page)).toEqual([]);
    });

    test('markup in a commit, a branch name, a build and a log line stays text, and a flood of lines is bounded', {
      tags: 'slow',
    }, async () => {
      const markup = '<img/src=x/onerror=alert(1)><b>bold</b>';
      const branch = 'a<i>b</i>';
      const app = await deploy({ ...NODE_APP, ...hook('build', `echo 'built ${markup}'`) });
      app.write(version('v2'));
      succeeded(await app.git('commit', '-am', `${markup} ${'long'.repeat(40)}`));
      succeeded(await app.push(`main:refs/heads/${branch}`));
      succeeded(await app.gear('deploy', branch));
      const page = await open(app);
      const injected = page.locator('main :is(img, b, i)');
      await textOf(region(page, 'Deployments')).toContain(markup);
      await textOf(region(page, 'Deployments')).toContain(branch);
      expect(await injected.count()).toBe(0);
      expect(await flawsOf(page)).toEqual([]);

      const log = page.getByRole('log');
      await pressByKeyboard(page.getByRole('link', { name: 'builds' }));
      await textOf(log).toContain(`built ${markup}`);
      expect(await injected.count()).toBe(0);
      expect(await flawsOf(page)).toEqual([]);

      await pressByKeyboard(page.getByRole('link', { name: 'logs' }));
      await textOf(log).toContain('v2 is listening');
      await app.evaluate(`console.log('\\x1b[1;31mred\\x1b[0m\\x1b]0;title\\x07 ${markup}')`);
      await textOf(log).toContain(`: red ${markup}`);
      expect(await injected.count()).toBe(0);
      expect(await flawsOf(page)).toEqual([]);
      await app.evaluate("for (let n = 1; n <= 2500; n++) console.log('line', n)");
      await textOf(log).toMatch(/line 2500$/);
      expect(await log.locator('div').count()).toBe(2000);
      const toEnd = button(page, 'Go to the end');
      await app.evaluate("for (let n = 1; n <= 50; n++) console.log('more', n)");
      await textOf(log).toMatch(/more 50$/);
      expect(await toEnd.count()).toBe(0);

      await log.evaluate((element) => element.scrollBy(0, -2000));
      const place = () => log.getByText(/line 2450$/).boundingBox();
      const before = await toEnd.waitFor().then(place);
      await app.evaluate("for (let n = 1; n <= 50; n++) console.log('last', n)");
      await textOf(log).toMatch(/last 50$/);
      expect(Math.abs((await place()).y - before.y)).toBeLessThan(2);
    });

    test('rollback asks first: cancel changes nothing, confirm goes to the deployment it named, and a failure shows its hint', {
      tags: 'slow',
    }, async () => {
      const app = await deploy(NODE_APP, { standby_seconds: 0, keep_deployments: 3 });
      await app.release(version('v2'));
      await app.release(version('v3'));
      const [third, second, first] = await app.deployments();
      const page = await open(app);
      const changes = changesBy(page);
      for (const reply of ['Escape', 'Cancel']) {
        expect(await answer(page, 'Roll back', reply)).toContain(
          `${short(second)} will take all requests, in place of ${short(third)}`,
        );
        expect(await hasFocus(button(page, 'Roll back'))).toBe(true);
      }
      expect(changes).toEqual([]);

      const sent = page.waitForRequest(/rollback$/);
      await answer(page, 'Roll back', 'Roll back');
      expect((await sent).postDataJSON()).toEqual({ id: second.id });
      await textOf(region(page, 'Progress')).toContain(`Rolled back to ${short(second)}`);
      expect(await app.get()).toBe('v2');
      await textOf(region(page, 'Deployments')).toContain(`${short(second)} active`);

      app.touch('crash-v1');
      expect(await answer(page, 'Roll back', 'Roll back')).toContain(`back to ${short(first)}?`);
      await textOf(region(page, 'Progress').getByRole('alert').locator('p')).toMatch(/\w/);
      await textOf(region(page, 'Progress')).toContain(`Rolling back to ${short(first)} failed`);
      await textOf(region(page, 'Deployments')).toContain(`${short(first)} error`);
      expect(await app.get()).toBe('v2');

      await pressByKeyboard(button(page, `Roll back to ${short(third)}`));
      expect(await flawsOf(page)).toEqual([]);
      await app.release(version('v4'));
      await textOf(page.getByRole('alertdialog')).toContain('The app has changed since this was asked');
      expect(await button(page.getByRole('alertdialog'), 'Roll back').isDisabled()).toBe(true);
    });

    test('a canary shows both sides and says when traffic is too little; abort and promote ask first', {
      tags: 'slow',
    }, async () => {
      const app = await deploy();
      await app.configure({ update_strategy: 'manual' });
      await app.release(version('v2'));
      const [built] = await app.deployments();
      const start = () => api(sandbox, 'POST', `/v1/apps/${app.name}/canary`, { id: built.id, weight: 25 });
      const page = await open(app);
      const changes = changesBy(page);
      await textOf(region(page, 'Deployments')).toMatch(
        new RegExp(`Updates are manual.*${short(built)} ready`),
      );
      expect(await answer(page, `Activate ${short(built)}`, 'Cancel')).toContain('will take all requests');
      expect(await start()).not.toHaveProperty('error.hint');
      await textOf(region(page, 'Canary')).toMatch(
        new RegExp(`too little traffic.* 75% .*${short(built)} 25% `),
      );
      await textOf(region(page, 'Deployments')).toContain(`${short(built)} canary`);
      await textOf(page.locator('.title .badge')).toContain('canary not judged');
      expect(await page.locator('.title button.primary').count()).toBe(0);
      expect(await flawsOf(page)).toEqual([]);
      expect(await answer(page, 'Abort', 'Cancel')).toContain(`Abort the canary ${short(built)}`);
      expect(await answer(page, 'Promote', 'Cancel')).toContain('too little traffic to be judged');
      expect(changes).toEqual([]);

      await answer(page, 'Abort', 'Abort');
      await textOf(region(page, 'Latest canary')).toContain('aborted');
      expect(await app.get()).toBe('v1');
      await start();
      await answer(page, 'Promote', 'Promote');
      await textOf(region(page, 'Progress')).toContain(`Promoted ${short(built)}`);
      expect((await app.gearStatus()).deployment).toBe(built.id);
    });

    test('a preview is listed under its app, and has a page of its own', { tags: 'slow' }, async () => {
      const app = await deploy(NODE_APP, { previews: 'branches' });
      succeeded(await app.push('main:refs/heads/add-login'));
      const page = await visit(await signInLink(sandbox));
      const groups = page.getByRole('list', { name: `Release groups of ${app.name}` });
      await textOf(groups).toContain('add-login branch running');
      await textOf(page.getByRole('heading', { level: 2 })).toBe(app.name);
      expect(await flawsOf(page)).toEqual([]);
      await pressByKeyboard(groups.getByRole('link', { name: 'add-login', exact: true }));
      await textOf(region(page, 'Deployments')).toMatch(/active Change .*add-login/);
      await pressByKeyboard(page.getByRole('link', { name: app.name, exact: true }));
      await textOf(page.getByRole('navigation', { name: 'Release groups' })).toContain('add-login');
    });

    test('a pasted read token gets no buttons, and the page outlasts a hidden tab and a restart, but not a revocation', {
      tags: 'slow',
    }, async () => {
      const app = await deploy();
      await app.release(version('v2'));
      const { id, token } = await api(sandbox, 'POST', '/v1/tokens', { scope: 'read', app: app.name });
      const page = await visit(`${originOf(sandbox)}/ui/`, { expected: /status of 401|net::ERR_/ });
      await page.clock.install();
      for (const typed of ['wrong', ` ${token} `]) {
        await page.getByLabel('Or paste a token').fill(typed);
        await page.keyboard.press('Enter');
        if (typed === 'wrong') await textOf(page.getByRole('alert')).toContain('not valid');
      }
      await pressByKeyboard(page.getByRole('link', { name: app.name, exact: true }));
      await page.getByText('Rollback, promote and abort need deploy access.').waitFor();
      expect(await page.getByRole('button').allInnerTexts()).toEqual(['Sign out']);
      expect(await keptToken(page)).toBeNull();

      const charts = page.getByRole('slider');
      await tabTo(charts);
      await setHidden(page, true);
      await page.evaluate(
        () => new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve, 100))),
      );
      const asked = [];
      page.on('request', (request) => asked.push(request.url()));
      await page.clock.runFor(60_000);
      await sandbox.stopAgent('SIGTERM');
      expect(asked).toEqual([]);

      await setHidden(page, false);
      await textOf(page.getByRole('alert')).toMatch(/cannot be reached.*last known/);
      await sandbox.startAgent();
      await page.getByRole('alert').waitFor({ state: 'detached' });
      expect(await hasFocus(charts)).toBe(true);
      await api(sandbox, 'DELETE', `/v1/tokens/${id}`);
      await textOf(page.getByRole('alert')).toContain('Your session has ended');
    });

    test('a page of another origin can neither act through a signed-in browser nor frame the dashboard', {
      tags: 'slow',
    }, async () => {
      const app = await deploy();
      await app.release(version('v2'));
      const other = createServer((_, response) =>
        response.setHeader('Content-Type', 'text/html').end('<body>'),
      );
      onTestFinished(() => other.close().closeAllConnections());
      await once(other.listen(0, '127.0.0.1'), 'listening');
      const dashboard = await open(app, {
        expected: /^Asked for http:\/\/127|CORS|frame-ancestors|Failed to load/,
      });
      const page = await dashboard.context().newPage();
      await page.goto(`http://127.0.0.1:${other.address().port}/`);
      const outcomes = await page.evaluate(
        async ([origin, url]) => {
          const frame = Object.assign(document.createElement('iframe'), { src: `${origin}/ui/` });
          await new Promise((resolve) => document.body.appendChild(frame).addEventListener('load', resolve));
          const post = (options) =>
            fetch(url, { method: 'POST', body: '{}', credentials: 'include', ...options }).then(
              ({ type }) => type,
              () => 'blocked',
            );
          return [
            localStorage.length,
            await post({ headers: { Authorization: 'Bearer x' } }),
            await post({ mode: 'no-cors' }),
          ];
        },
        [originOf(sandbox), `${originOf(sandbox)}/v1/apps/${app.name}/rollback`],
      );
      expect(outcomes).toEqual([0, 'blocked', expect.stringMatching(/opaque|blocked/)]);
      expect(page.frames().map((frame) => frame.url())).toEqual([
        page.url(),
        'chrome-error://chromewebdata/',
      ]);
      expect(await app.get()).toBe('v2');
    });
  });

  describe('of a director', () => {
    const { fleet, deploy } = useFleet(1);
    const visit = useBrowser();

    test('the gears show a rollout as it goes, abort reverts it, and the charts count requests and mark deploys', {
      tags: 'slow',
    }, async () => {
      const app = await deploy(3);
      const [first] = await app.deployments();
      const page = await visit(await signInLink(fleet.director));
      await textOf(page.locator('main')).toMatch(new RegExp(`${app.name} .*running ${short(first)} Change`));
      expect(await flawsOf(page)).toEqual([]);
      await pressByKeyboard(page.getByRole('link', { name: app.name, exact: true }));
      for (let count = 0; count < 7; count++) await app.request();

      const secondWaits = `mkdir "$MEETING/first" 2>/dev/null || { ${meeting('second')}; }`;
      const pushed = app.tryRelease({ ...version('v2'), ...hook('deploy', secondWaits) }, 'step=1');
      await app.reached('second');
      const [second] = await app.deployments();
      const gears = (deployment, state) =>
        page.getByRole('radio', { name: `${short(deployment)}, ${state}` }).count();
      const grid = () =>
        Promise.all([gears(second, 'serving'), gears(first, 'updating'), gears(first, 'serving')]);
      await expect.poll(grid).toEqual([1, 1, 1]);
      expect(await page.getByRole('progressbar').getAttribute('aria-valuetext')).toMatch(/^Step 2 of/);
      await tabTo(page.getByRole('radio').first());
      await page.keyboard.press('ArrowRight');
      await textOf(region(page, 'Gears')).toContain(`Gear ${(await app.gears())[1].id} on web1`);
      expect(await flawsOf(page)).toEqual([]);

      expect(await answer(page, 'Abort', 'Abort')).toContain(`Abort the rollout of ${short(second)}`);
      expect((await pushed).status).not.toBe(0);
      await expect.poll(grid).toEqual([0, 0, 3]);
      await textOf(region(page, 'Gears')).toContain('reverted');

      const charts = page.getByRole('slider');
      const reading = () => charts.getAttribute('aria-valuetext');
      await expect
        .poll(reading)
        .toMatch(new RegExp(`activation of ${short(first)}.* Requests: 7 in all. Errors: none`));
      await tabTo(charts);
      await page.keyboard.press('Home');
      await expect.poll(reading).toMatch(/^\d\d:\d\d.* Requests: none/);
    });
  });
});
