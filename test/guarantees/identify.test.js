import { ApolloServer } from '@apollo/server';
import { expressMiddleware } from '@as-integrations/express5';
import express from 'express';
import { createSchema, createYoga } from 'graphql-yoga';
import jwt from 'jsonwebtoken';
import { Passport } from 'passport';
import { ExtractJwt, Strategy } from 'passport-jwt';
import { describe, expect, onTestFinished, test } from 'vitest';
import { as } from '../support/http.js';
import { session } from '../support/middleware.js';
import { ALL_SETUPS, bearer, SECRET, startSite } from '../support/site.js';

const warnings = (site, code) => site.logs.filter(({ fields }) => fields.code === code);

function startNotes(setup, auth, options) {
  let note = 'old';
  return startSite(setup, options, (app, p) => {
    app.use(auth);
    app.post(
      '/login',
      (req, res) => (Object.assign(req.session, JSON.parse(req.headers['x-as'])), res.json({})),
    );
    app.get('/note', p.cache(), (req, res) => res.json({ note }));
    app.post('/note', (req, res) => res.json({ note: (note = 'new') }));
  });
}

async function expectOneUser(site, phone, laptop) {
  await site.get('/note', phone);
  await expect.poll(() => site.get('/note', phone)).toMatchObject({ outcome: 'hit' });
  await site.post('/note', laptop);
  expect((await site.get('/note', phone)).json).toEqual({ note: 'new' });
  expect(site.logs).toEqual([]);
}

/** `Bearer ann.phone` is ann's phone. */
const setting = (fieldsOf) => (req, res, next) => {
  Object.assign(req, fieldsOf(/ (\w+)/.exec(req.headers.authorization)[1]));
  next();
};

describe.each(ALL_SETUPS)('a write on another device: $name', (setup) => {
  test('reaches req.user.userId', async () => {
    const site = await startNotes(
      setup,
      setting((userId) => ({ user: { userId } })),
    );
    await expectOneUser(site, as('ann.phone'), as('ann.laptop'));
  });

  test.each([{ user: { id: 7 } }, { userId: 7 }])('reaches the session %j', async (content) => {
    const site = await startNotes(setup, session());
    const logIn = async () => {
      const { cookie } = await site.post('/login', { 'x-as': JSON.stringify(content) });
      return { cookie };
    };
    await expectOneUser(site, await logIn(), await logIn());
  });
});

test('a write on another device reaches the user of passport-jwt', async () => {
  const options = { jwtFromRequest: ExtractJwt.fromAuthHeaderAsBearerToken(), secretOrKey: SECRET };
  const passport = new Passport().use(
    new Strategy(options, ({ sub }, done) => done(null, { userId: sub })),
  );
  const site = await startNotes({}, passport.authenticate('jwt', { session: false }));
  const device = (name) => as(jwt.sign({ sub: 'ann', name }, SECRET));
  await expectOneUser(site, device('phone'), device('laptop'));
});

test.each([
  ['user', (login) => ({ user: { login } }), (req) => req.user.login],
  ['account', (account) => ({ account }), (req) => req.account],
])(
  'users in req.%s that are never identified give one warning, which identify cures',
  async (_, fields, identify) => {
    const site = await startNotes({}, setting(fields));
    for (const user of ['ann', 'bob', 'eve']) await site.get('/note', as(user));
    await expect.poll(() => site.seen('stored')).toHaveLength(3);
    expect(site.logs.map(({ message }) => message)).toEqual([
      expect.stringMatching(/\/note is private.*"identify"/),
    ]);

    const cured = await startNotes({}, setting(fields), { identify });
    await expectOneUser(cured, as('ann.phone'), as('ann.laptop'));
  },
);

describe('a token that is checked only behind the target', () => {
  const schema = {
    typeDefs: 'type Query { me: String }',
    resolvers: { Query: { me: (_, __, { token }) => token } },
  };
  const servers = {
    async Apollo() {
      const server = new ApolloServer({ ...schema, stopOnTerminationSignals: false });
      await server.start();
      onTestFinished(() => server.stop());
      return expressMiddleware(server, {
        context: ({ req }) => ({ token: req.headers.authorization }),
      });
    },
    Yoga: () =>
      createYoga({
        schema: createSchema(schema),
        context: ({ request }) => ({ token: request.headers.get('authorization') }),
      }),
    'a handler': () => (req, res) => res.json({ data: { me: req.headers.authorization } }),
  };

  test.each(Object.keys(servers))(
    'by %s gives one warning, which middleware cures',
    async (name) => {
      const server = await servers[name]();
      async function visit(...auth) {
        const site = await startSite({}, {}, (app, p) => {
          app.use('/graphql', express.json(), ...auth, p.graphql(), p.cache(), server);
        });
        for (const user of ['ann', 'bob'])
          await site.post('/graphql', as(user), { query: '{ me }' });
        await expect.poll(() => site.seen('stored')).toHaveLength(2);
        return site;
      }
      expect(warnings(await visit(), 'late-auth').map(({ message }) => message)).toEqual([
        expect.stringMatching(
          /"authorization" only after cache\(\).*Check it in middleware before cache\(\)/,
        ),
      ]);
      expect((await visit(bearer)).logs).toEqual([]);
    },
  );
});
