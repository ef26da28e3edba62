import express5 from 'express';
import { createPrefetch } from 'forefetch';
import { listen, shut } from '../http.js';

export async function start({ express = express5, create = createPrefetch }, options, build) {
  const prefetch = create(options);
  const app = express();
  app.set('env', 'test');
  prefetch.attach(app);
  build(app, prefetch);
  const server = await listen(app);
  return { app, server, prefetch, stop: () => shut(server) };
}
