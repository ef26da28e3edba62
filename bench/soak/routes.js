import { setTimeout as sleep } from 'node:timers/promises';

/**
 * The routes that users read. The app, the rule and the checks are all made from this table.
 * `subject` names the counter that a route answers with; only a private one names its user.
 */
export const READS = [
  { path: '/me', guard: (prefetch) => prefetch.target(), subject: (user) => `user:${user}` },
  {
    path: '/shelves/:shelf',
    guard: (prefetch) => prefetch.target({ tags: shelfTag }),
    subject: (_user, shelf) => `shelf:${shelf}`,
  },
  {
    path: '/orders',
    guard: (prefetch) => prefetch.cache({ lifetime: '3s', grace: '4s' }),
    subject: (user) => `user:${user}`,
  },
  {
    path: '/catalog/:shelf',
    isPublic: true,
    guard: (prefetch) => prefetch.target({ shared: true, tags: shelfTag }),
    subject: (_user, shelf) => `shelf:${shelf}`,
  },
];

const shelfTag = (req) => [`shelf:${req.params.shelf}`];

export const rules = {
  rules: [
    {
      name: 'home',
      trigger: { route: '/home' },
      targets: READS.map(({ path }) => ({
        route: path,
        ...(path.includes(':shelf') && {
          params: { shelf: { strategy: 'fromQuery', key: 'shelf' } },
        }),
      })),
    },
  ],
};

/** A credential is `<user>.<device>`, as a bearer token or as the cookie `sid`. */
function auth(req, res, next) {
  const { authorization = '', cookie = '' } = req.headers;
  const id = /^(?:Bearer |sid=)(\w+)\./.exec(authorization || cookie)?.[1];
  if (!id) return res.sendStatus(401);
  req.user = { id };
  next();
}

export function addRoutes(app, prefetch, { data, random, answerWrite }) {
  app.get('/home', auth, prefetch.trigger(), (req, res) => res.json({ user: req.user.id }));

  for (const { path, isPublic, guard, subject } of READS) {
    app.get(path, isPublic ? [] : auth, guard(prefetch), async (req, res) => {
      const user = req.user?.id;
      const version = Number(await data.get(subject(user, req.params.shelf)));
      // After the read, so that a write can land while the old version is on its way.
      if (random() < 0.1) await sleep(random() < 0.05 ? 400 : 30 * random());
      res.json({ user, path: req.path, version });
    });
  }

  app.post('/me', auth, async (req, res) => {
    answerWrite(req, res, { version: await data.incr(`user:${req.user.id}`) });
  });

  // Somebody else's change, which only invalidate() can make known.
  app.post('/admin/:kind/:id', prefetch.readOnly(), async (req, res) => {
    const { kind, id } = req.params;
    const version = await data.incr(`${kind}:${id}`);
    const selection = kind === 'user' ? { user: id } : { tags: `shelf:${id}` };
    const rejected = await prefetch.invalidate(selection).then(
      () => false,
      () => true,
    );
    res.json({ version, rejected });
  });
}
