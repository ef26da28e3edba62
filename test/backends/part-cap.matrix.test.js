import { expect, onTestFinished, test } from 'vitest';
import { openBackend } from '../../src/backends/index.js';
import { readSettings } from '../../src/config/settings.js';
import { optionsFor } from '../support/site.js';

const [MINUTE, DAY] = [60_000, 86_400_000];
const DATA = Buffer.from('history');

// On the store itself, because ten thousand users' visits would take minutes.
test.each(['redis', 'postgres', 'sqlite'])(
  '%s keeps the newest 10,000 histories, and they crowd out no part with a shorter life',
  async (backend) => {
    const { store, guard, queue, close } = openBackend({
      settings: readSettings({ ...optionsFor(backend), storeTimeout: '30s' }),
      events: { emit: (type, event) => expect.fail(event.detail) },
      problems: { raise: (topic) => expect.fail(topic), resolve: () => undefined },
      hasApp: () => true,
    });
    onTestFinished(() => Promise.all([store.close(), queue.close()]).then(close));
    await expect.poll(() => guard.serving).toBe(true);
    await store.writePart('body', DATA, 5 * MINUTE);
    await store.writePart('guest', DATA, 30 * MINUTE);
    for (let start = 0; start < 10_600; start += 100) {
      const users = Array.from({ length: 100 }, (_, n) => start + n);
      await Promise.all(users.map((n) => store.writePart(`user${n}`, DATA, 2 * DAY + n * 1000)));
    }

    const kept = (...names) =>
      Promise.all(names.map(async (name) => Boolean(await store.readPart(name))));
    await expect.poll(() => kept('user0', 'user590')).toEqual([false, false]);
    expect(await kept('user610', 'user10599', 'body', 'guest')).toEqual([true, true, true, true]);
  },
);
