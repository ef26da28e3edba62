import express from 'express';
import { expect, test } from 'vitest';
import { as } from '../support/http.js';
import { bearer, startSite } from '../support/site.js';
import { people } from './support.js';

const clients = {
  query: (site, user, page) => site.get(`/items?page=${page}&limit=5`, as(user)),
  body: (site, user, page) => site.post('/items', as(user), { q: 'tea', page }),
};

test.each(Object.keys(clients))(
  "a learned next page has the order of the client's %s",
  async (part) => {
    const site = await startSite({}, { learn: true }, (app, prefetch) => {
      const answer = (req, res) => res.json(Object.entries(req[part]));
      app.get('/items', bearer, prefetch.target(), answer);
      app.post('/items', express.json(), bearer, prefetch.readOnly(), prefetch.target(), answer);
    });
    async function browse(user, first) {
      const outcomes = [];
      for (const page of [first, first + 1, first + 2]) {
        outcomes.push((await clients[part](site, user, page)).outcome);
        await site.idle();
      }
      return outcomes;
    }
    await Promise.all(people('u', 12).map((user) => browse(user, 1)));
    expect(await browse('ann', 1)).toEqual(['miss', 'hit', 'hit']);
  },
);
