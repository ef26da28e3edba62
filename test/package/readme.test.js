import { once } from 'node:events';
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const read = (path) => readFileSync(join(ROOT, path), 'utf8').replaceAll('\r\n', '\n');
const readme = read('README.md');

const FILE_BLOCK = /^```(?:js|yaml)\n(?:\/\/|#) (\S+)\n(.*?)^```/gms;
const CURL_LINE = /^curl -i 'http:\/\/127\.0\.0\.1:3000(\S+)' +# Cache-Status: (.+)$/gm;

/** Writes each code block that begins with a file name, where its imports resolve. */
function enterExample() {
  mkdirSync(join(ROOT, '.cache'), { recursive: true });
  const folder = mkdtempSync(join(ROOT, '.cache', 'readme-'));
  for (const [, name, code] of readme.matchAll(FILE_BLOCK)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), code);
  }
  process.chdir(folder);
  onTestFinished(() => {
    process.chdir(ROOT);
    rmSync(folder, { recursive: true });
  });
  return folder;
}

test('the example answers as its curl lines say', async () => {
  const { app, prefetch } = await import(join(enterExample(), 'app.js'));
  const server = app.listen(0, '127.0.0.1');
  onTestFinished(() => Promise.all([once(server.close(), 'close'), prefetch.close()]));
  await once(server, 'listening');

  const bodies = [];
  for (const [, url, cacheStatus] of readme.matchAll(CURL_LINE)) {
    const response = await fetch(`http://127.0.0.1:${server.address().port}${url}`);
    expect(response.headers.get('cache-status')).toContain(cacheStatus);
    bodies.push(await response.json());
    await prefetch.idle();
  }
  expect(bodies).toEqual([{ page: 1 }, { page: 2 }]);
});

const PAGES = [
  'README.md',
  ...readdirSync(join(ROOT, 'docs')).map((name) => `docs/${name}`),
].filter((path) => path.endsWith('.md'));

const anchorsOf = (path) =>
  Array.from(read(path).matchAll(/^#+ (.+)/gm), ([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

test('every link in the manual leads to a file, and to a heading in it', () => {
  const links = PAGES.flatMap((page) =>
    Array.from(read(page).matchAll(/\]\(([^):#]*)(?:#([^)]+))?\)/g), ([, path, anchor]) => ({
      page,
      path: path ? join(dirname(page), path) : page,
      anchor,
    })),
  );
  expect(links.map(({ path }) => path)).toContain(join('docs', 'rules.md'));
  const isBroken = ({ path, anchor }) =>
    !existsSync(join(ROOT, path)) || (anchor && !anchorsOf(path).includes(anchor));
  expect(links.filter(isBroken)).toEqual([]);
});

test('every npm script that is named exists', () => {
  const named = [...readme.matchAll(/^npm (?:run )?(\S+)/gm)].map(([, name]) => name);
  expect(named).toContain('demo');
  expect(Object.keys(JSON.parse(read('package.json')).scripts)).toEqual(
    expect.arrayContaining(named),
  );
});
