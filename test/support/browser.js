import { chromium } from 'playwright-core';
import { afterAll, expect, onTestFinished } from 'vitest';
import { browserBinary } from './browser-binary.js';

// Playwright itself turns off the first run, sync, updates and background networking.
const FLAGS = ['--disable-gpu', '--disable-quic'];

export const DESKTOP = { viewport: { width: 1100, height: 720 } };
export const PHONE = { viewport: { width: 375, height: 720 }, hasTouch: true, isMobile: true };

/**
 * Starts Chromium for one test file. Await it at the top level, where no timeout runs: on a new
 * machine it installs the browser first.
 *
 * `newPage(options)`, in a test, gives a page with cookies of its own. `options` are those of a
 * Playwright context. An uncaught error in the page fails the test.
 */
export async function openBrowser() {
  const browser = await chromium.launch({ executablePath: await browserBinary(), args: FLAGS });
  afterAll(() => browser.close());

  async function newPage(options = DESKTOP) {
    const context = await browser.newContext(options);
    context.setDefaultTimeout(20_000);
    const errors = [];
    context.on('weberror', (event) => errors.push(event.error().message));
    onTestFinished(async () => {
      await context.close();
      expect(errors, 'uncaught errors in the page').toEqual([]);
    });
    return context.newPage();
  }
  return { newPage };
}
