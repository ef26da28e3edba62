import { fork } from 'node:child_process';
import { once } from 'node:events';
import { connect } from './client.js';

const CHILD = new URL('child.js', import.meta.url);

/** The web and worker processes, and all that they report. */
export class Fleet {
  /** The ids of the writes whose own process could not deliver their invalidation. */
  undelivered = new Set();
  events = {};
  crashes = [];
  /** The web processes that take requests now. One that is replaced is a new object. */
  webs = [];
  #members = new Map();

  constructor(config) {
    this.config = config;
    process.on('exit', this.#killAll);
  }

  #killAll = () => this.#members.forEach(({ child }) => child.kill('SIGKILL'));

  async start(name) {
    const inherited = Object.entries(process.env).filter(([key]) => !key.startsWith('PREFETCH_'));
    const child = fork(CHILD, [JSON.stringify({ ...this.config, name })], {
      execArgv: ['--expose-gc'],
      env: Object.fromEntries(inherited),
    });
    const member = { name, child, exited: once(child, 'exit'), killed: false };
    this.#members.set(name, member);
    child.on('exit', (code, signal) => {
      if (!member.killed) this.crashes.push(`${name} (${signal ?? code})`);
    });
    child.on('message', ({ undelivered, sample, events = {} }) => {
      if (undelivered !== undefined) this.undelivered.add(undelivered);
      for (const key in events) this.events[key] = (this.events[key] ?? 0) + events[key];
      if (sample) child.emit('sample', sample);
    });
    const started = await Promise.race([once(child, 'message'), member.exited.then(() => null)]);
    if (!started) throw new Error(`${name} ended before it was ready.`);
    if (name.startsWith('worker')) return;
    member.client = connect(started[0].port);
    this.webs.push(member);
  }

  signal(name, signal) {
    this.#members.get(name).child.kill(signal);
  }

  async kill(name) {
    const member = this.#members.get(name);
    member.killed = true;
    this.webs = this.webs.filter((web) => web !== member);
    member.child.kill('SIGKILL');
    await member.exited;
    await member.client?.close();
  }

  /** Bytes of RSS and of heap, after a full collection. Undefined if the process has gone. */
  sample(name) {
    const { child } = this.#members.get(name);
    return new Promise((resolve) => {
      const settle = (sample) => {
        child.off('sample', settle).off('disconnect', settle);
        resolve(sample);
      };
      child.on('sample', settle).on('disconnect', settle);
      child.send('sample', (error) => error && settle());
    });
  }

  stop() {
    process.off('exit', this.#killAll);
    return Promise.all([...this.#members.keys()].map((name) => this.kill(name)));
  }
}
