import { readFileSync } from 'node:fs';
import { afterAll, afterEach, beforeAll, expect, onTestFinished } from 'vitest';
import { launchChromium } from '../../tools/browser.ts';

const AXE = readFileSync('node_modules/axe-core/axe.min.js', 'utf8');

/**
 * One Chromium for a suite's tests. Call it after `useAgent` or `useFleet`, so that a test's pages are closed before its
 * apps are destroyed: a page that is still polling would get a 404.
 */
export function useBrowser() {
  let browser;
  beforeAll(async () => {
    browser = await launchChromium();
  });
  afterEach(() => Promise.all(browser.contexts().map((context) => context.close())));
  afterAll(() => browser.close());

  /**
   * A page in a profile of its own. Its test fails if it asks anything of another origin, or if the console shows
   * an error, a violation of the CSP included, that `expected` does not match.
   */
  return async (url, { expected = /^$/, ...options } = {}) => {
    const context = await browser.newContext({ reducedMotion: 'reduce', ...options });
    context.setDefaultTimeout(60_000);
    const page = await context.newPage();
    const complaints = [];
    context.on('request', (request) => {
      if (new URL(request.url()).origin !== new URL(url).origin)
        complaints.push(`Asked for ${request.url()}`);
    });
    context.on(
      'console',
      (message) =>
        message.type() === 'error' && complaints.push(`${message.text()} ${message.location().url}`),
    );
    context.on('weberror', (failure) => complaints.push(String(failure.error())));
    onTestFinished(() => {
      expect(complaints.filter((complaint) => !expected.test(complaint))).toEqual([]);
    });
    await page.goto(url);
    return page;
  };
}

export const button = (within, name) => within.getByRole('button', { name, exact: true });
export const region = (page, name) => page.getByRole('region', { name, exact: true });
export const textOf = (locator) =>
  expect.poll(async () => (await locator.allInnerTexts()).join('\n').replace(/\s+/g, ' '));
export const hasFocus = (locator) => locator.evaluate((element) => element.matches(':focus'));

/** Presses Tab until it has the focus, which must show. */
export async function tabTo(locator) {
  await locator.waitFor();
  for (let presses = 0; presses < 60 && !(await hasFocus(locator)); presses++)
    await locator.page().keyboard.press('Tab');
  const outline = await locator.evaluate(
    (element) =>
      element.matches(':focus') && getComputedStyle(element.closest('label') ?? element).outlineStyle,
  );
  expect(outline).toBe('solid');
}

export async function pressByKeyboard(locator) {
  await tabTo(locator);
  await locator.page().keyboard.press('Enter');
}

/** What axe-core finds on a desktop in light and on a phone in dark, and whether either scrolls sideways. */
export async function flawsOf(page) {
  await page.evaluate(`void (window.axe ?? (() => { ${AXE} })())`);
  const flaws = [];
  for (const [colorScheme, width] of [
    ['dark', 360],
    ['light', 1280],
  ]) {
    await page.emulateMedia({ colorScheme });
    await page.setViewportSize({ width, height: 800 });
    const found = await page.evaluate(async () => {
      const { violations } = await window.axe.run({ preload: false, resultTypes: ['violations'] });
      const { scrollWidth, clientWidth } = document.documentElement;
      return [
        ...violations.flatMap(({ id, nodes }) => nodes.map(({ html }) => `${id}: ${html}`)),
        ...(scrollWidth > clientWidth ? ['it scrolls sideways'] : []),
      ];
    });
    flaws.push(...found.map((flaw) => `${colorScheme}, ${width} px: ${flaw}`));
  }
  return flaws;
}

/** A headless page is always visible, so this tells it what a browser would. */
export function setHidden(page, hidden) {
  return page.evaluate((value) => {
    Object.defineProperty(document, 'hidden', { value, configurable: true });
    document.dispatchEvent(new Event('visibilitychange'));
  }, hidden);
}
