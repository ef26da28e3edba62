import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import Fastify from 'fastify';
import forefetch from 'forefetch/fastify';

const users = new Map();

export const app = Fastify();
await app.register(forefetch, { rules: join(import.meta.dirname, 'rules.yaml') });
const { prefetch } = app;

app.decorateRequest('user');
async function auth(request, reply) {
  request.user = users.get(request.headers.authorization);
  if (!request.user) return reply.code(401).send();
}

// Anyone may log in, and each login is a new user.
app.post('/api/login', { preHandler: prefetch.trigger() }, async () => {
  const token = randomUUID();
  users.set(`Bearer ${token}`, { id: users.size + 1 });
  return { token };
});

app.get('/api/profile', { preHandler: [auth, prefetch.target()] }, async (request) => {
  await sleep(300); // a slow query
  return request.user;
});

// Open to all only because the example listens on loopback.
app.all('/dashboard', prefetch.dashboard({ authorize: () => true }));
