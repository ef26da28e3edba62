// The events of a stream, each as `data: <JSON>`, are what `client/` reads:
//   { coming: url }  its prefetch is running       { gone: url }  it will not come after all
//   a Parcel with `at`, the milliseconds from the start of the stream until it was asked for
//   { end: 'done' | 'idle' }  the last; `idle` if a job that might still come has not
import { finishesWithin } from '../config/timing.js';
import type { Progress, Snapshot, Stage } from '../jobs/progress.js';
import type { RequestState } from '../request/state.js';
import type { Parcel } from './collector.js';
import { leaveSession } from './session.js';

const MAX_RESPONSES = 30;
const MAX_BYTES = 2 ** 20;
const COLLECTED_AT_ONCE = 4;
const LONGEST_MS = 10_000;
const IDLE_MS = 1000;
/** For a client to take the rest of a stream that has ended. */
const READING_MS = 5000;
/** Between two looks for what other processes' workers have noted. It grows while there is no news. */
const PAUSE_MS = { least: 8, whileRunning: 20, most: 100, growth: 1.3 };

/** A job that the stream waits for. */
export interface Awaited {
  channel: string;
  /** An earlier job on that channel is another request's. */
  notBefore: number;
  /** It comes before another that is awaited, if it comes at all. */
  optional: boolean;
}

export interface StreamParts {
  progress: Progress;
  /** Never rejects. */
  collect: (url: string) => Promise<Parcel | undefined>;
  /** The URL as a browser writes it. Undefined if the page has no use for it. */
  admit: (url: string) => string | undefined;
  onSent: (bytes: number) => void;
  /** How many streams this process has open. */
  open: () => number;
  isClosed: () => boolean;
}

/** One response to a page, which carries the responses that its jobs store. */
export class Stream {
  readonly #startedAt = performance.now();
  readonly #snapshots = new Map<Awaited, Snapshot>();
  /** `ready` is final: it is being collected, or has been. */
  readonly #stages = new Map<string, Stage>();
  readonly #toCollect: string[] = [];
  #collecting = 0;
  #collected = 0;
  #bytes = 0;
  #newsAt = this.#startedAt;
  #pause = PAUSE_MS.least;
  #over = false;
  #woken = false;
  #wake: (() => void) | undefined;

  constructor(
    private readonly parts: StreamParts,
    private readonly state: RequestState,
    private readonly awaited: Awaited[],
  ) {}

  /** Resolves when the response has left the process, or its client has gone. */
  async run(): Promise<void> {
    const { res, raw, rawResponse } = this.state;
    // Its client may have left during auth.
    if (raw.socket.destroyed) return leaveSession(this.state);
    const stops = this.awaited.map(({ channel }) =>
      this.parts.progress.listen(channel, this.#stir),
    );
    const closed = new Promise((resolve) => rawResponse.once('close', resolve)).then(() => {
      this.#over = true;
      this.#stir();
    });
    try {
      res.statusCode = 200;
      res.setHeader('Content-Type', 'text/event-stream');
      // `no-transform` keeps compression middleware from holding events back, and the other nginx.
      res.setHeader('Cache-Control', 'no-store, no-transform');
      res.setHeader('X-Accel-Buffering', 'no');
      res.write(':\n\n');
      this.#send({ end: await this.#follow() });
    } finally {
      this.#over = true;
      for (const stop of stops) stop();
      leaveSession(this.state);
      res.end();
    }
    if (!(await finishesWithin(READING_MS, closed))) rawResponse.destroy();
  }

  readonly #stir = (): void => {
    this.#woken = true;
    this.#wake?.();
  };

  async #follow(): Promise<'done' | 'idle'> {
    while (!this.#over && !this.parts.isClosed()) {
      this.#woken = false;
      await Promise.all(this.awaited.map((one) => this.#read(one)));
      this.#announce();
      this.#collect();
      const now = performance.now();
      const isRunning = [...this.#stages.values()].includes('coming');
      if (now - this.#startedAt > LONGEST_MS) break;
      if (this.#collecting === 0) {
        const isDone = (one: Awaited) => this.#snapshots.get(one)?.done ?? one.optional;
        if (this.awaited.every(isDone) || this.#isFull) break;
        if (!isRunning && now - this.#newsAt > IDLE_MS) return 'idle';
      }
      await this.#rest(isRunning ? PAUSE_MS.whileRunning : PAUSE_MS.most);
    }
    return 'done';
  }

  async #read(one: Awaited): Promise<void> {
    const known = this.#snapshots.get(one);
    if (known?.done) return;
    const snapshot = await this.parts.progress.read(one.channel);
    if (snapshot && snapshot.triggeredAt >= one.notBefore) this.#snapshots.set(one, snapshot);
    // The store or the worker has gone, and the page should not wait for what was promised.
    else if (known) known.urls = known.urls.map(([url]) => [url, 'gone']);
  }

  /** Several jobs may have the same URL, and the one that has come furthest counts. */
  #announce(): void {
    const latest = new Map<string, Stage>();
    for (const [given, stage] of [...this.#snapshots.values()].flatMap(({ urls }) => urls)) {
      const url = this.parts.admit(given);
      if (url && (stage === 'ready' || (latest.get(url) ?? 'gone') === 'gone'))
        latest.set(url, stage);
    }
    for (const [url, stage] of latest) {
      const before = this.#stages.get(url) ?? 'gone';
      if (before === stage || before === 'ready') continue;
      this.#stages.set(url, stage);
      [this.#newsAt, this.#pause] = [performance.now(), PAUSE_MS.least];
      if (stage === 'gone') this.#send({ gone: url });
      else if (before === 'gone') this.#send({ coming: url });
      if (stage === 'ready') this.#toCollect.push(url);
    }
  }

  get #isFull(): boolean {
    return this.#collected >= MAX_RESPONSES || this.#bytes >= MAX_BYTES;
  }

  #collect(): void {
    while (!this.#over && !this.#isFull && this.#collecting < COLLECTED_AT_ONCE) {
      const url = this.#toCollect.shift();
      if (url === undefined) return;
      this.#collecting += 1;
      this.#collected += 1;
      const at = Math.floor(performance.now() - this.#startedAt);
      void this.parts.collect(url).then((parcel) => {
        this.#collecting -= 1;
        if (!parcel || !this.#deliver({ ...parcel, at })) this.#send({ gone: url });
        this.#stir();
      });
    }
  }

  #deliver(event: Parcel & { at: number }): boolean {
    const bytes = Buffer.byteLength(JSON.stringify(event));
    if (this.#over || this.#bytes + bytes > MAX_BYTES) return false;
    this.#bytes += bytes;
    this.#send(event);
    this.parts.onSent(bytes);
    return true;
  }

  #send(event: object): void {
    if (!this.#over) this.state.res.write(`data: ${JSON.stringify(event)}\n\n`);
  }

  /** However many streams are open, together they look about a thousand times a second at most. */
  async #rest(longest: number): Promise<void> {
    if (this.#woken) return;
    const ms = Math.max(Math.min(this.#pause, longest), this.parts.open());
    this.#pause *= PAUSE_MS.growth;
    let timer: NodeJS.Timeout | undefined;
    await new Promise<void>((resolve) => (timer = setTimeout((this.#wake = resolve), ms)));
    clearTimeout(timer);
  }
}
