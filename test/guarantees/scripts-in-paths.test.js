import { createPrefetch } from 'forefetch';
import { expect, onTestFinished, test } from 'vitest';
import { rule } from '../support/site.js';

test.each([
  '$.a[(globalThis.pathRan())]',
  '$.a[?(globalThis.pathRan())]',
  '$.a[?(@.b==pathRan())]',
  '$.a[?(@.b.toString())]',
])('the path %s is refused at load, and never run', (path) => {
  let runs = 0;
  globalThis.pathRan = () => ++runs;
  onTestFinished(() => void delete globalThis.pathRan);
  const load = (path) =>
    createPrefetch({ rules: rule('/a', { url: { strategy: 'fromBody', path } }) });
  const accepted = load('$.a[0]');
  onTestFinished(() => accepted.close());
  expect(() => load(path)).toThrow(/path/);
  expect(runs).toBe(0);
});
