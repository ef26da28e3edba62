// Follows each framework's page as a new user would: its files, its commands and its curl lines.
import { expect, test } from 'vitest';
import { root } from '../../scripts/lib/paths.js';
import { redisSettings } from '../cli/project.js';
import { openBrowser } from '../support/browser.js';
import { INSTALL_MS } from './installed.js';
import { openPage, shell, startCommand } from './reader.js';

const FRAMEWORKS = ['express', 'fastify', 'nest'];
const browser = await openBrowser();

test.for(FRAMEWORKS)('docs/%s.md works as written', { timeout: INSTALL_MS }, async (framework) => {
  const reader = await openPage(`docs/${framework}.md`);
  const blocks = reader.blocks.map(({ code }) => code);
  const command = blocks.find((code) => /^(npx tsc && )?node /.test(code));
  const curls = blocks.filter((code) => /^curl /m.test(code));
  expect(curls).toHaveLength(2);

  await reader.follow(reader.blocks[0]); // packs and installs
  for (const code of blocks) {
    reader.write(code);
    if (!curls.includes(code)) continue;
    await reader.start(command);
    expect(await reader.curl(code)).toContain('Cache-Status: forefetch; hit');
  }

  const env = redisSettings();
  const worker = blocks.find((code) => code.startsWith('npx forefetch worker'));
  await Promise.all([
    startCommand(worker, 'Worker ready', reader.folder, env),
    reader.start(command.replace('npx tsc && ', ''), env),
  ]);
  await reader.curl(curls[0]);
});

test.each(FRAMEWORKS)('npm run example:%s hits, and has a dashboard', async (framework) => {
  // Without the script that builds first: the test run has done that.
  const script = `npm run --ignore-scripts example:${framework}`;
  const { output } = await startCommand(script, '/api/profile\n', root, { PORT: '0' });
  const [, dashboard, lines] = /dashboard at (\S+)\. Try:(.*)/s.exec(output);
  expect(await shell(root, lines)).toMatch(/^cache-status: forefetch; hit\r$/im);

  const page = await browser.newPage();
  await page.goto(dashboard);
  await expect
    .poll(() => page.reload().then(() => page.innerText('body')))
    .toContain('after-login');
  await page.fill('#tag', 'profile');
  const posted = page.waitForResponse((response) => response.request().method() === 'POST');
  await page.click('text=Clear tag');
  expect((await posted).status()).toBe(200);
});
