import { randomUUID } from 'node:crypto';

export const USERS = ['ann', 'bob', 'cy'];
export const PAGES = ['profile', 'orders'];
/** How a run's pages are read, and where their tags come from. The last two give late tags. */
export const STYLES = {
  plain: { method: 'GET', route: '/pages/:page', tagging: 'option' },
  post: { method: 'POST', route: '/search', tagging: 'option' },
  late: { method: 'GET', route: '/lists/:page', tagging: 'response' },
  latePost: { method: 'POST', route: '/reports', tagging: 'handler' },
};
const after = (page) => PAGES.find((other) => other !== page);
const PATIENCE_MS = 8000;

/**
 * One run: the app's data, the commands that act on it, and a history on a logical clock. After
 * each command, every request has ended, stands at a gate or waits for a prefetch.
 */
export class World {
  history = { reads: [], prefetches: [], runs: [], changes: [], endings: [] };
  sessions = new Map();
  #id = randomUUID();
  #clock = 0;
  #versions = {};
  #credentials = {};
  #gates = [];
  /** The client's requests that are under way and not held up. */
  #moving = new Set();
  /** The same for prefetches, as a count: an event does not say which of them has ended. */
  #prefetching = 0;
  #pending = [];
  #ending = false;
  #wake = () => {};

  constructor(stage, style) {
    this.style = { name: style, ...STYLES[style] };
    this.webs = stage.webs;
    stage.world = this;
    for (const user of USERS) for (const device of [0, 1]) this.login({ user, device });
  }

  async play(commands) {
    for (const command of commands) {
      await this[command.name](command);
      await this.#settle();
    }
    // A request that has stopped waiting may reach its handler at any time from here on.
    this.#ending = true;
    while (this.#gates.length > 0) {
      this.release({ index: 0, fails: false });
      await this.#settle();
    }
    await Promise.all(this.#pending);
    return this.history;
  }

  login({ user, device }) {
    if (this.sessions.has(this.#credentials[user + device])) return;
    const credential = `${user}.${device}.${this.#tick()}.${this.#id}`;
    this.#credentials[user + device] = credential;
    this.sessions.set(credential, { id: user + this.#id, name: user });
  }

  async logout(command) {
    const { headers, loggedIn, user } = this.#client(command);
    if (!loggedIn) return;
    const change = this.#change([user], PAGES);
    await this.webs[command.web].post('/logout', headers);
    change.confirmed = this.#tick();
  }

  async trigger(command) {
    const client = this.#client(command);
    if (client.loggedIn) {
      this.history.prefetches.push({ ...client, isPrefetch: true, sent: this.#tick() });
      this.#prefetching += 1;
    }
    const path = `/${command.chain ? 'chain' : 'start'}/${this.style.name}/${command.page}`;
    await this.webs[command.web].get(path, client.headers);
  }

  read(command) {
    const read = { ...this.#client(command), sent: this.#tick() };
    const headers = { ...read.headers, 'x-read': this.history.reads.push(read) - 1 };
    const { method } = this.style;
    const asked = method === 'POST' ? { page: read.page } : undefined;
    const sent = this.webs[read.web].send(method, this.#urlOf(read.page), headers, asked);
    this.#send(read, sent, (response) => {
      const { status, outcome } = response;
      const body = status === 200 ? response.json : undefined;
      Object.assign(read, { status, outcome, body, answered: this.#tick() });
    });
  }

  write(command) {
    const { headers, loggedIn, user, slow } = this.#client(command);
    if (!loggedIn) return;
    const change = Object.assign(this.#change([user], PAGES), { slow });
    const all = { ...headers, 'x-change': this.history.changes.length - 1 };
    const sent = this.webs[command.web].post('/save', all);
    this.#send(change, sent, () => (change.confirmed = this.#tick()));
  }

  async invalidate({ web, by, user, page }) {
    const { prefetch } = this.webs[web];
    const [users, pages, selection] = {
      user: [[user], PAGES, user + this.#id],
      tags: [USERS, [page], `page:${page}`],
      urls: [USERS, this.style.method === 'POST' ? PAGES : [page], this.#urlOf(page)],
      routes: [USERS, PAGES, this.style.route],
      clear: [USERS, PAGES],
    }[by];
    const change = this.#change(users, pages);
    change.byLateTag = by === 'tags' && this.style.tagging !== 'option';
    await this.save(change);
    await (by === 'clear' ? prefetch.clear() : prefetch.invalidate({ [by]: selection }));
    change.confirmed = this.#tick();
  }

  release({ index, fails }) {
    const [gate] = this.#gates.splice(index % (this.#gates.length || 1), 1);
    if (!gate) return;
    if (gate.actor.isPrefetch) this.#prefetching += 1;
    else this.#moving.add(gate.actor);
    gate.open(fails);
  }

  // What follows is called by the app.

  async prefetchArrived() {
    const prefetch = this.history.prefetches.at(-1);
    // A chained one keeps its parent's time: an invalidation since the parent began stops it.
    prefetch.arrived ??= this.#tick();
    if (prefetch.holdAt === 'auth') await this.#hold(prefetch);
    prefetch.resumed = this.#tick();
    return prefetch;
  }

  /** `planning` gives the requests that follow `parent` in its chain. They count from its trigger. */
  async follows(parent, planning) {
    this.#prefetching += 1;
    const next = await planning;
    if (next.length > 0) {
      const child = { page: after(parent.page), holdAt: parent.chain, chained: true };
      this.history.prefetches.push({ ...parent, ...child, resumed: undefined });
    }
    this.#prefetching += next.length - 1;
    this.#wake();
    return next;
  }

  prefetchEnded(how) {
    this.history.endings.push(how);
    this.#prefetching -= 1;
    this.#wake();
  }

  /** The handler of a page. Resolves with nothing if it is to fail, as only a prefetch's does. */
  async handle(actor, seen) {
    const version = this.#versions[seen.user + seen.page] ?? 0;
    const run = { ...seen, actor, started: this.#tick() };
    const body = { ...seen, version, next: after(seen.page), run: this.history.runs.push(run) - 1 };
    const held = actor.isPrefetch ? actor.holdAt === 'handler' : actor.slow;
    run.failed = held && (await this.#hold(actor)) && actor.isPrefetch;
    run.ended = this.#tick();
    return run.failed ? undefined : body;
  }

  async save(change) {
    if (change.slow) await this.#hold(change);
    change.began = change.version = this.#tick();
    for (const user of change.users) {
      for (const page of change.pages) this.#versions[user + page] = change.version;
    }
  }

  waits(actor) {
    this.#moving.delete(actor);
    this.#wake();
  }

  #urlOf(page) {
    return this.style.route.replace(':page', page);
  }

  #tick() {
    return ++this.#clock;
  }

  /** Ann has tokens, Bob has cookies, and Cy has one of each. */
  #client(command) {
    const { user, device } = command;
    const credential = this.#credentials[user + device];
    const byCookie = user === 'bob' || (user === 'cy' && device === 1);
    const headers = byCookie
      ? { cookie: `sid=${credential}` }
      : { authorization: `Bearer ${credential}` };
    return { ...command, credential, headers, loggedIn: this.sessions.has(credential) };
  }

  #change(users, pages) {
    const change = { users, pages, began: this.#tick(), version: 0 };
    this.history.changes.push(change);
    return change;
  }

  #send(actor, response, record) {
    this.#moving.add(actor);
    this.#pending.push(response.then(record).finally(() => this.waits(actor)));
  }

  #hold(actor) {
    if (this.#ending) return false;
    if (actor.isPrefetch) this.#prefetching -= 1;
    this.waits(actor);
    return new Promise((open) => this.#gates.push({ actor, open }));
  }

  #settle() {
    return new Promise((resolve, reject) => {
      const timer = setTimeout(reject, PATIENCE_MS, new Error('A request or a prefetch is stuck.'));
      this.#wake = () => {
        if (this.#moving.size > 0 || this.#prefetching > 0) return;
        clearTimeout(timer);
        resolve();
      };
      this.#wake();
    });
  }
}
