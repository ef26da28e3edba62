import { as } from '../support/http.js';
import { bearer, startSite } from '../support/site.js';

export const people = (name, count) => Array.from({ length: count }, (_, n) => `${name}-${n}`);

/** Every GET is behind one catch-all target. `ran` lists the prefetches as `[user, url]`. */
export async function catchAll(setup, { auth = bearer, body = () => ({}), ...options } = {}) {
  const ran = [];
  const site = await startSite(setup, { learn: true, ...options }, (app, prefetch) => {
    app.set('trust proxy', true);
    app.use(auth);
    app.get('/plain', (req, res) => res.json({}));
    app.get(/.*/, prefetch.target(), (req, res) => {
      const user = req.headers.authorization?.slice('Bearer '.length);
      if (prefetch.isPrefetch(req)) ran.push([user, req.originalUrl]);
      res.status(req.path === '/missing' ? 404 : 200).json(body(req));
    });
  });
  return {
    ...site,
    ran,
    ranFor: (name) => ran.filter(([user]) => user === name).map(([, url]) => url),
  };
}

/** One user's requests, each after the prefetching of the one before. Gives their outcomes. */
export async function walk(site, user, urls, headers) {
  const outcomes = [];
  for (const url of urls) outcomes.push((await site.trigger(url, as(user, headers))).outcome);
  return outcomes;
}

export const crowd = (site, users, urls, headers) =>
  Promise.all(users.map((user) => walk(site, user, urls, headers)));
