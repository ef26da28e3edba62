import { expect, onTestFinished, test } from 'vitest';
import { as } from '../support/http.js';
import { compression } from '../support/middleware.js';
import { startNginx } from '../support/nginx.js';
import { gate } from '../support/site.js';
import { order, startDelivering } from './support.js';

test('behind nginx and compression, a response arrives while the next is still running', async () => {
  const site = await startDelivering({}, { top: [compression()] });
  const nginx = await startNginx(site.port);
  onTestFinished(nginx.stop);
  const held = site.holds.set('/c', gate()).get('/c');
  const stream = await order(nginx, as('ann', { 'accept-encoding': 'gzip' }), {
    urls: ['/b', '/c'],
  });
  await stream.has({ url: '/b' });
  expect(stream.events).not.toContainEqual({ end: 'done' });
  held.open();
  await stream.has({ url: '/c' });
});
