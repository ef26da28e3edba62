import { HOST } from '../../test/support/http.js';
import { SHELVES } from './databases.js';
import { isFromEntry } from './ledger.js';
import { pick, seeded } from './random.js';
import { CACHED, HEADER, PAGES, subjectOf, WRITES } from './routes.js';

const USERS = 1000;
const CURRENCIES = ['EUR', 'USD', 'JPY'];
const PAGES_A_VISIT = 4;

/** Each user has two devices. Even users send a token, and odd ones a cookie. */
function credentialsOf(user, random) {
  const value = `${user}.${pick(random, ['a', 'b'])}`;
  return user % 2 ? { cookie: `sid=${value}` } : { authorization: `Bearer ${value}` };
}

const pathOf = (route, visitor) => route.path.replace(/:(\w+)/, (_, name) => visitor[name]);

function pickWrite(random) {
  let left = random();
  return WRITES.find(({ share }) => (left -= share) < 0) ?? WRITES[0];
}

/** Sends visits, without a pause, until `running()` is false. */
export async function sendTraffic({ fleet, ledger, seed, running, visits }) {
  let lastWrite = 0;

  function webFor(route, random) {
    const web = pick(random, fleet.webs);
    return route.isNew && web.name === 'released' ? webFor(route, random) : web;
  }

  const nameOf = (web) => `${web.name} ${web.child.pid}`;

  /** Resolves with nothing if there is no answer to judge. */
  async function call(web, { method = 'GET' }, path, own, body) {
    if (!running()) return;
    ledger.count('requests');
    const headers = { host: HOST, ...own };
    if (body) headers['content-type'] = 'application/json';
    let response;
    try {
      response = await web.client.send({ method, path, headers, body });
      if (response.status !== 200) throw new Error(`status ${response.status}`);
      return { json: JSON.parse(response.text), outcome: response.outcome };
    } catch (error) {
      if (web.killed && !response) ledger.count('cut off');
      else ledger.note('failed', { method, path, web: web.name, error: error.message });
    }
  }

  async function read(route, visitor, random) {
    const web = webFor(route, random);
    const { user, shelf, credentials } = visitor;
    const isPost = route.method === 'POST';
    const expected = {
      user: route.isPublic ? undefined : user,
      shelf: isPost || route.of === 'shelf' ? shelf : undefined,
      path: route.path,
      header: route.header && (random() < 0.2 ? pick(random, CURRENCIES) : visitor.currency),
    };
    // Half of the public reads are a guest's, since only those fill a shared entry themselves.
    const headers = route.isPublic && random() < 0.5 ? {} : { ...credentials };
    if (route.header) headers[HEADER] = expected.header;
    const body = isPost ? JSON.stringify({ shelf }) : undefined;
    const judge = ledger.reading(subjectOf(route, visitor[route.of]), nameOf(web), expected);
    const answer = await call(web, route, pathOf(route, visitor), headers, body);
    if (!answer) return;
    judge(answer.json, answer.outcome);
    if (answer.outcome) ledger.count(answer.outcome);
    if (answer.json.reused && !isFromEntry(answer.outcome)) ledger.count('reused results');
    if (route.header && expected.header !== visitor.currency) ledger.count('header changes');
    if (answer.outcome !== 'hit') return;
    if (route.feature) ledger.count(route.feature);
    if (web.name === 'released') ledger.count('released hits');
  }

  async function write(visitor, random) {
    const route = pickWrite(random);
    const web = webFor(route, random);
    const id = ++lastWrite;
    const headers = route.isPublic ? {} : credentialsOf(visitor.user, random);
    const answer = await call(web, route, `${pathOf(route, visitor)}?write=${id}`, headers);
    if (!answer) return;
    const done = { id, kind: route.kind, version: answer.json.version, web: nameOf(web) };
    ledger.wrote(subjectOf(route, visitor[route.of]), done);
    if (web.name === 'released') ledger.count('released writes');
  }

  async function open(page, visitor, random) {
    const { user, shelf, credentials, currency } = visitor;
    const web = webFor(page, random);
    const judge = ledger.reading(undefined, nameOf(web), { user, path: page.path });
    const headers = { ...credentials, [HEADER]: currency };
    const answer = await call(web, page, `${page.path}?shelf=${shelf}`, headers);
    if (answer) judge(answer.json);
    // With these in between, targets are read before, during and after their prefetches.
    const cached = Array.from({ length: Math.floor(20 * random()) }, () => pick(random, CACHED));
    for (const route of [...cached, ...page.next]) {
      if (random() < 0.025) await write(visitor, random);
      // Some entries are left to expire.
      if (random() < 0.95) await read(route, visitor, random);
    }
  }

  async function visit(random) {
    const user = String(Math.floor(random() * USERS));
    const own = { credentials: credentialsOf(user, random), currency: pick(random, CURRENCIES) };
    for (let pages = 0; pages < PAGES_A_VISIT; pages++) {
      const shelf = String(Math.floor(random() * SHELVES));
      await open(pick(random, PAGES), { user, shelf, ...own }, random);
    }
  }

  const lanes = Array.from({ length: visits }, async (_, lane) => {
    const random = seeded(seed, 'lane', lane);
    while (running()) await visit(random);
  });
  await Promise.all(lanes);
}
