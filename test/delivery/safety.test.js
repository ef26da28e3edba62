import express from 'express';
import { createPrefetch, csrfToken } from 'forefetch';
import { describe, expect, onTestFinished, test } from 'vitest';
import { as } from '../support/http.js';
import { compression, cors } from '../support/middleware.js';
import { ALL_SETUPS } from '../support/site.js';
import { after, CHAIN, delivered, order, startDelivering } from './support.js';

const PAGE = 'https://app.example';
const ELSEWHERE = { origin: PAGE, 'sec-fetch-site': 'cross-site' };
const problemsOf = async (site) => (await site.prefetch.stats()).problems.map(({ code }) => code);

describe.each(ALL_SETUPS)('$name', (setup) => {
  test('a stored entry is delivered only past its own route’s auth', async () => {
    let revoked = false;
    const auth = (req, res, next) => (revoked ? res.sendStatus(401) : next());
    const site = await startDelivering(setup, {
      rules: { rules: [{ name: 'own', trigger: { route: '/a' }, targets: [{ route: '/own' }] }] },
      more: (app, prefetch) => app.get('/own', auth, prefetch.target(), (req, res) => res.json(1)),
    });
    await delivered(site, as('ann'));
    await site.trigger('/a', as('ann'));
    const asked = { after: [{ method: 'GET', url: '/a', ago: 4000 }] };
    expect(await delivered(site, as('ann'), asked)).toHaveLength(1);
    revoked = true;
    const { ended } = await order(site, as('ann'), asked);
    expect(await ended).toEqual([{ coming: '/own' }, { gone: '/own' }, { end: 'done' }]);
  });

  test('only targets are run and delivered', async () => {
    const site = await startDelivering(setup, {
      more: (app, prefetch, runs) => app.get('/plain', (req, res) => res.json(runs.push('/plain'))),
    });
    expect(await delivered(site, as('ann'), { urls: ['/plain'], used: ['/plain'] })).toEqual([]);
    await site.idle();
    expect(site.runs).toEqual([]);
  });

  test('another origin sees the headers that CORS exposes, and no others', async () => {
    const site = await startDelivering(setup, {
      top: [cors({ origin: PAGE, exposedHeaders: ['Cache-Status'] })],
      signal: { origins: [PAGE] },
    });
    const [parcel] = await delivered(site, as('ann', ELSEWHERE), { urls: ['/b'] });
    const names = parcel.headers.map(([name]) => name);
    expect(names.toSorted()).toEqual(['cache-status', 'content-length', 'content-type']);
  });

  test.each([
    ['no CORS', undefined, {}],
    ['another origin', { origin: 'https://other.example' }, {}],
    ['no Authorization', { origin: PAGE, allowedHeaders: ['content-type'] }, {}],
    ['no such header', { origin: PAGE, allowedHeaders: ['authorization'] }, { names: ['x-plan'] }],
    ['no credentials', { origin: PAGE }, { credentials: true }],
    ['any origin, for cookies', { origin: '*', credentials: true }, { credentials: true }],
  ])('nothing is delivered where the policy allows %s', async (name, policy, said) => {
    const site = await startDelivering(setup, {
      top: policy ? [cors(policy)] : [],
      signal: { origins: PAGE },
    });
    expect(await delivered(site, as('ann', ELSEWHERE), { urls: ['/b'], ...said })).toEqual([]);
    expect(site.logs.map(({ fields }) => fields.code)).toEqual(['undelivered']);
    expect(site.runs).toEqual(['/b']);
  });

  test('a header is free unless the app has read it', async () => {
    const look = (name) => (req, res, next) => (void req.headers[name], next());
    const site = await startDelivering(setup, {
      top: [cors({ origin: true }), compression(), look('x-before')],
      more: (app, prefetch) =>
        app.get('/reads', prefetch.target({ vary: ['x-keyed'] }), (req, res) =>
          res.json([req.headers['x-read']]),
        ),
    });
    const own = {
      'x-before': '1',
      'x-keyed': '1',
      'x-read': '1',
      'x-unread': '1',
      referer: 'http://shop.test/',
    };
    const names = ['authorization', ...Object.keys(own)];
    const [parcel] = await delivered(site, as('ann', own), { urls: ['/reads'], names });
    expect(parcel.free).toEqual(['x-unread', 'referer']);
  });
});

test('a stream tells nothing of another user’s requests', async () => {
  const site = await startDelivering({}, { rules: CHAIN });
  const stream = await order(site, as('eve'), after('/a'));
  await site.trigger('/a', as('ann'));
  expect(await stream.ended).toEqual([{ end: 'idle' }]);
});

test('an entry that a write has dropped is not delivered', async () => {
  const site = await startDelivering(
    {},
    { rules: CHAIN, more: (app) => app.post('/save', (req, res) => res.json({})) },
  );
  await site.trigger('/a', as('ann'));
  await site.post('/save', as('ann'), {});
  expect(await delivered(site, as('ann'), after('/a'))).toEqual([]);
});

test('one route’s own CORS policy counts, and a preflight runs no handler of a GET', async () => {
  const site = await startDelivering(
    {},
    {
      signal: { origins: [PAGE] },
      more(app, prefetch, runs) {
        const answer = (req, res) => res.json(runs.push(`${req.method} ${req.path}`));
        app.options('/open', cors({ origin: PAGE }));
        app.get('/open', cors({ origin: PAGE }), prefetch.target(), answer);
        app.all('/any', cors({ origin: PAGE, preflightContinue: true }), prefetch.target(), answer);
      },
    },
  );
  const parcels = await delivered(site, as('ann', ELSEWHERE), { urls: ['/open', '/b', '/any'] });
  expect(parcels.map(({ url }) => url)).toEqual(['/open']);
  expect(site.runs.toSorted()).toEqual(['/b', 'GET /any', 'GET /open']);
});

test('what key() reads is not free, and a one-time header that is read stops delivery', async () => {
  const site = await startDelivering(
    {},
    {
      more(app, prefetch) {
        const key = (req) => req.headers['x-plan'];
        app.get('/keyed', prefetch.cache({ key }), (req, res) => res.json(1));
        app.get('/csrf', prefetch.target(), (req, res) => res.json([req.get('x-csrf-token')]));
      },
    },
  );
  const own = { 'x-plan': 'gold', 'x-csrf-token': 't' };
  const parcels = await delivered(site, as('ann', own), {
    urls: ['/keyed', '/csrf'],
    names: Object.keys(own),
  });
  expect(parcels).toMatchObject([{ url: '/keyed', free: ['x-csrf-token'] }]);
});

test('a response that clears site data, or redirects, is left to the browser', async () => {
  const site = await startDelivering(
    {},
    {
      more(app, prefetch) {
        const seen = (req, res, next) => (res.set('Clear-Site-Data', '"cache"'), next());
        app.get('/clear', seen, prefetch.target(), (req, res) => res.json(1));
        app.get('/moved', prefetch.target(), (req, res) => res.redirect(301, '/b'));
      },
    },
  );
  expect(await delivered(site, as('ann'), { urls: ['/clear', '/moved'] })).toEqual([]);
  expect(site.seen('stored')).toHaveLength(2);
  expect(await problemsOf(site)).toEqual(['undelivered']);
});

test('a response with a replacer’s value is left to the browser, and that is a problem', async () => {
  const withToken = (req, res, next) => ((req.csrfToken = () => `token-of-${req.user.id}`), next());
  const site = await startDelivering(
    {},
    {
      more(app, prefetch) {
        const cache = prefetch.cache({ replacers: [csrfToken] });
        app.get('/form', withToken, cache, (req, res) => res.json(req.csrfToken()));
      },
    },
  );
  expect(await delivered(site, as('ann'), { urls: ['/form'] })).toEqual([]);
  expect(await problemsOf(site)).toEqual(['undelivered']);
  expect(site.logs[0].message).toContain('replacer');
  expect(await site.get('/form', as('ann'))).toMatchObject({
    outcome: 'hit',
    json: 'token-of-ann',
  });
});

test('a page on a site that is not listed is refused, and that is a problem', async () => {
  const site = await startDelivering({}, { signal: { origins: ['https://other.example/'] } });
  expect((await order(site, as('ann', ELSEWHERE), { urls: ['/b'] })).status).toBe(403);
  expect(await problemsOf(site)).toEqual(['cross-site']);
  expect(site.logs[0].message).toContain(PAGE);
  const listed = { ...ELSEWHERE, origin: 'https://other.example' };
  expect((await site.post('/hints', as('ann', listed), { urls: [] })).status).toBe(202);
});

test.each(['*', 'app.example', 'https://app.example/page', 'null'])('"%s" is no origin', (text) => {
  const prefetch = createPrefetch({ rules: [] });
  onTestFinished(() => prefetch.close());
  prefetch.attach(express());
  expect(() => prefetch.signal({ origins: [text] })).toThrow(/origins.*expected an origin/s);
});
