import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import express from 'express';
import { createPrefetch } from 'forefetch';

const users = new Map();
const prefetch = createPrefetch({ rules: join(import.meta.dirname, 'rules.yaml') });

export const app = express();
prefetch.attach(app);

function auth(req, res, next) {
  req.user = users.get(req.headers.authorization);
  if (req.user) next();
  else res.sendStatus(401);
}

// Anyone may log in, and each login is a new user.
app.post('/api/login', prefetch.trigger(), (req, res) => {
  const token = randomUUID();
  users.set(`Bearer ${token}`, { id: users.size + 1 });
  res.json({ token });
});

app.get('/api/profile', auth, prefetch.target(), async (req, res) => {
  await sleep(300); // a slow query
  res.json(req.user);
});

// Open to all only because the example listens on loopback.
app.use('/dashboard', prefetch.dashboard({ authorize: () => true }));
