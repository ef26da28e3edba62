import { describe, expect, test } from 'vitest';
import { rule, SETUPS, startSite } from '../support/site.js';

describe.each(SETUPS)('$name', (setup) => {
  test.each([
    ['strict routing', '/b/'],
    ['case sensitive routing', '/B'],
  ])('%s takes effect when it is enabled after attach()', async (setting, other) => {
    const site = await startSite(setup, { rules: rule('/a', '/b') }, (app, p) => {
      app.enable(setting);
      app.get('/a', p.trigger(), (req, res) => res.end());
      app.get('/b', p.target(), (req, res) => res.send('b'));
    });
    await site.trigger('/a');
    expect((await site.get(other)).status).toBe(404);
    expect(await site.get('/b')).toMatchObject({ outcome: 'hit', text: 'b' });
  });
});
