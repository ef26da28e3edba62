import { Agent, request } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { HOST, outcomeOf } from '../../test/support/http.js';
import { pick, seeded, shuffled } from './random.js';
import { READS } from './routes.js';

export const USERS = 10_000;
const SHELVES = 500;
const VISITS_AT_ONCE = 64;
const PATIENCE_MS = 15_000;

function send(agent, port, method, path, credentials) {
  return new Promise((resolve, reject) => {
    const headers = { host: HOST, ...credentials };
    const outgoing = request({ host: '127.0.0.1', port, method, path, headers, agent }, (res) => {
      let text = '';
      res.setEncoding('utf8').on('error', reject);
      res.on('data', (chunk) => (text += chunk));
      res.on('end', () => {
        if (res.statusCode !== 200) reject(new Error(`status ${res.statusCode}`));
        else resolve({ text, outcome: outcomeOf(res.headers['cache-status']) });
      });
    });
    outgoing.on('timeout', () => outgoing.destroy(new Error('no answer')));
    outgoing.on('error', reject).end();
  });
}

/** Even users send a token, and odd ones a cookie. */
function credentialsOf(user, device) {
  const value = `${user}.${device}`;
  return user % 2 ? { cookie: `sid=${value}` } : { authorization: `Bearer ${value}` };
}

/** Sends visits until `running()` is false. Resolves with the number of different users. */
export async function sendTraffic({ webs, ledger, seed, running }) {
  const agent = new Agent({ keepAlive: true, timeout: PATIENCE_MS });
  const seen = new Set();
  let lastWrite = 0;

  async function call(web, method, path, credentials) {
    ledger.counts.requests += 1;
    try {
      const { text, outcome } = await send(agent, web.port, method, path, credentials);
      return { ...JSON.parse(text), outcome };
    } catch (error) {
      ledger.note('failed', { method, path, web: web.name, error: error.message });
    }
  }

  async function read(web, route, { user, shelf, credentials }) {
    const path = route.path.replace(':shelf', shelf);
    const judge = ledger.reading(route.subject(user, shelf), web.name);
    const answer = await call(web, 'GET', path, credentials);
    if (!answer) return;
    ledger.counts[answer.outcome] += 1;
    const isTheirs = answer.user === (route.isPublic ? undefined : String(user));
    if (isTheirs && answer.path === path) judge(answer.version, answer.outcome);
    else ledger.note('wrong', { user, path, answer });
  }

  async function write(web, random, { user, shelf }) {
    const own = [`user:${user}`, '/me', credentialsOf(user, pick(random, ['a', 'b']))];
    const others = [
      [`user:${user}`, `/admin/user/${user}`],
      [`shelf:${shelf}`, `/admin/shelf/${shelf}`],
    ];
    const [subject, path, credentials] = random() < 0.7 ? own : pick(random, others);
    const id = ++lastWrite;
    const answer = await call(web, 'POST', `${path}?write=${id}`, credentials);
    if (answer) ledger.wrote(subject, { ...answer, id, web: web.name });
  }

  async function visit(random) {
    const user = Math.floor(random() * USERS);
    const credentials = credentialsOf(user, pick(random, ['a', 'b']));
    const visitor = { user, credentials, shelf: Math.floor(random() * SHELVES) };
    seen.add(user);
    await call(pick(random, webs), 'GET', `/home?shelf=${visitor.shelf}`, credentials);
    // Reads come before, during and after their prefetches, and some entries are left to expire.
    if (random() < 0.8) await sleep(120 * random());
    for (const route of shuffled(random, READS)) {
      if (random() < 0.15) await write(pick(random, webs), random, visitor);
      if (random() < 0.9) await read(pick(random, webs), route, visitor);
      if (random() < 0.2) await read(pick(random, webs), route, visitor);
    }
  }

  const lanes = Array.from({ length: VISITS_AT_ONCE }, async (_, lane) => {
    const random = seeded(seed, 'lane', lane);
    while (running()) await visit(random);
  });
  await Promise.all(lanes);
  agent.destroy();
  return seen.size;
}
