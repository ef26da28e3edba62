import { createRequire } from 'node:module';
import { basename, dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import express from 'express';

const PUBLIC = fileURLToPath(new URL('../public', import.meta.url));

/** The page and its scripts. The client is one module, so it needs no bundler. */
export function pageRoutes() {
  const router = express.Router();
  const client = createRequire(import.meta.url).resolve('forefetch/client');

  router.get('/forefetch-client.js', (req, res) => {
    res.sendFile(basename(client), { root: dirname(client) });
  });
  router.get(['/products/:id', '/orders'], (req, res) =>
    res.sendFile('index.html', { root: PUBLIC }),
  );
  router.use(express.static(PUBLIC, { extensions: ['html'] }));
  return router;
}
