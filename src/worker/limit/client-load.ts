import type { ServerResponse } from 'node:http';
import type { Row } from '../../monitor/tally.js';
import { Latencies } from './latencies.js';
import { Pressure } from './pressure.js';

/** About this many requests are timed between two reviews. The others cost nothing. */
const TIMED = 32;

export interface ClientRequest {
  readonly rawResponse: ServerResponse;
  readonly method: string;
  readonly route: string | undefined;
  readonly operation: { name?: string | undefined } | undefined;
  readonly fromEntry: boolean;
  stopTiming: (() => void) | undefined;
}

/** How clients' requests fare, in this process and, through `row`, in all others. */
export class ClientLoad {
  readonly pressure = new Pressure();
  /** How many prefetches are running in this process. */
  prefetching: () => number = () => 0;
  /** How many callers in this process wait for a connection of a full pool. Only `track` knows. */
  queuedForPool: () => number = () => 0;
  readonly #latencies = new Latencies((slow, weight) => {
    this.pressure.add(slow ? weight : 0, weight);
    this.row.add('votes', weight);
    if (slow) this.row.add('slowVotes', weight);
  });
  #arrived = 0;
  #oneIn = 1;
  #meanRunning = 0;
  #lastArrival = -Infinity;
  #heard: { votes: number; slow: number } | undefined;

  constructor(
    private readonly row: Row,
    private readonly longestMs: number,
  ) {}

  /** In this process. */
  get running(): number {
    return this.#latencies.running.size * this.#oneIn;
  }

  /** How many more are running in this process than on average. */
  get burst(): number {
    return this.#oneIn > 1 ? 0 : Math.max(0, this.running - Math.ceil(this.#meanRunning));
  }

  get isServing(): boolean {
    return performance.now() - this.#lastArrival < 1000;
  }

  watch(request: ClientRequest): void {
    const oneIn = Math.max(this.#oneIn, Math.ceil(++this.#arrived / TIMED));
    if (oneIn > 1 && Math.random() * oneIn >= 1) return;
    const { rawResponse: res } = request;
    const route = () =>
      request.fromEntry
        ? undefined
        : `${request.method} ${request.route} ${request.operation?.name}`;
    const timing = this.#latencies.start(route, this.running + this.prefetching());
    this.#lastArrival = timing.startedAt;
    if (request.method === 'POST') request.stopTiming = () => this.#latencies.end(timing, false);
    res.on('close', () => {
      const ms = performance.now() - timing.startedAt;
      // A stream that stays open is no work.
      const isOpenEnded =
        ms > this.longestMs || String(res.getHeader('content-type')).includes('event-stream');
      if (res.writableEnded && !isOpenEnded) this.row.add('clientMs', ms * oneIn);
      this.#latencies.end(timing, res.writableEnded && res.statusCode < 400 && !isOpenEnded);
    });
  }

  /** Finds the requests that are overdue. */
  sweep(): void {
    this.#latencies.sweep(this.longestMs);
  }

  /** Call four times a second, before the tally is flushed. */
  review(): void {
    this.sweep();
    this.#meanRunning += 0.05 * (this.running - this.#meanRunning);
    this.#oneIn = Math.max(1, Math.round(this.#arrived / TIMED));
    this.#arrived = 0;
  }

  /** Takes in the votes of other processes, once the row's totals have been refreshed. */
  hear(): void {
    const others = (counter: string) => this.row.total(counter) - (this.row.sent.get(counter) ?? 0);
    const [before, heard] = [this.#heard, { votes: others('votes'), slow: others('slowVotes') }];
    this.#heard = heard;
    const votes = heard.votes - (before?.votes ?? Infinity);
    if (before && votes > 0.01)
      this.pressure.add(Math.min(votes, Math.max(0, heard.slow - before.slow)), votes);
  }
}
