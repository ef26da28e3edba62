import { uniqueId } from '../config/ids.js';
import type { Settings } from '../config/settings.js';
import { NOWHERE, type Events } from '../events/events.js';
import { pathOf } from '../http/url.js';
import type { Progress } from '../jobs/progress.js';
import type { Errand } from '../jobs/run.js';
import type { EarlyStarts } from '../learning/live/early-starts.js';
import type { Tally } from '../monitor/tally.js';
import { callerOf, type Connection } from '../request/caller.js';
import type { Identity } from '../request/identity.js';
import type { RequestState } from '../request/state.js';
import { sameOriginUrl, type Phase, type Rulebook } from '../rules/index.js';
import type { Channels, Lane } from '../trigger/channels.js';
import type { Order } from '../trigger/hints/order.js';
import type { Deliverer, Delivery } from '../trigger/hints/signal.js';
import type { ClientLoad } from '../worker/limit/client-load.js';
import { Collector, type CollectorParts, type Page } from './collector.js';
import { CrossOrigin } from './cors.js';
import { Places } from './places.js';
import { commitSession } from './session.js';
import { Stream, type Awaited } from './stream.js';

const STREAMS = { client: 4, process: 500 };
/** Orders whose uses are being counted. Each runs one errand at a time. */
const COUNTINGS = { client: 4, process: 100 };
/** With this share of clients' requests slower than usual, the app has no time to spare. */
const TOO_MUCH_PRESSURE = 0.5;
/** A request may overtake the order that names it, which can need a preflight of its own. */
const OVERTAKING_MS = 500;

export interface DeliveriesParts extends CollectorParts {
  settings: Settings;
  rules: Rulebook;
  events: Events;
  identity: Identity;
  channels: Channels;
  progress: Progress;
  earlyStarts: EarlyStarts;
  clients: ClientLoad;
  tally: Tally;
  isClosed: () => boolean;
}

function pageOf(state: RequestState, connection: Connection, order: Order): Page {
  const { received } = state;
  const caller = callerOf(state, connection, { answered: false });
  return {
    caller,
    names: order.names,
    dropped: order.names.filter((name) => name in received && !(name in caller.headers)),
    crossOrigin: CrossOrigin.of(received, connection.origin, order),
  };
}

/** `signal({ deliver })`: answers a page's order with a stream of what is predicted for it. */
export class Deliveries implements Deliverer {
  readonly #collector: Collector;
  readonly #streams = new Places(STREAMS);
  readonly #countings = new Places(COUNTINGS);

  constructor(private readonly parts: DeliveriesParts) {
    this.#collector = new Collector(parts);
  }

  /** Uses are being counted, and may yet set off jobs. */
  get busy(): boolean {
    return this.#countings.taken > 0;
  }

  enable(): void {
    this.parts.channels.inUse = this.parts.settings.mode === 'live';
  }

  prepare(state: RequestState, connection: Connection, order: Order): Delivery | undefined {
    const { identity, channels, clients, isClosed } = this.parts;
    if (!channels.inUse || isClosed()) return undefined;
    const client = identity.visitor(state, connection.ip);
    const streams =
      this.#streams.hasRoom(client) &&
      clients.pressure.share < TOO_MUCH_PRESSURE &&
      state.received['save-data'] !== 'on';
    const channel = streams ? uniqueId() : undefined;
    const start = async (hinted: boolean) => {
      const page = pageOf(state, connection, order);
      const local = (url: string) => sameOriginUrl(url, connection.origin + state.url) ?? [];
      const used = order.used.flatMap(local);
      const awaited = streams ? this.#awaited(state, connection, order, used) : [];
      if (channel && hinted) awaited.push({ channel, notBefore: 0, optional: false });
      if (used.length > 0) this.#use(used, client, page);
      if (!streams) return false;
      const unwanted = new Set([...used, ...order.have.flatMap(local)]);
      const admit = (url: string) => [local(url)].flat().find((one) => !unwanted.has(one));
      const stream = () => this.#stream(state, page, awaited, admit);
      await Promise.all([commitSession(state), this.#streams.hold(client, stream)]);
      return true;
    };
    return { channel, start };
  }

  /** In turn, as the page used them, so that the learner sees their order. */
  #use(urls: string[], client: string, { caller }: Page): void {
    const { errands, events, tally, isClosed } = this.parts;
    if (!this.#countings.hasRoom(client))
      return events.emit('dropped', { ...NOWHERE, reason: 'busy' });
    void this.#countings.hold(client, async () => {
      for (const url of urls) {
        if (isClosed()) break;
        const errand: Errand = { kind: 'use' };
        await errands.run(errand, url, caller);
        if (errand.admitted) tally.row({}).add('deliveryUsed');
      }
    });
  }

  #awaited(state: RequestState, connection: Connection, { after }: Order, used: string[]) {
    const { channels, now } = this.parts;
    const requests = [
      ...after.map((one) => ({ ...one, notBefore: now() - one.ago - OVERTAKING_MS })),
      ...used.map((url) => ({ method: 'GET', url, notBefore: now() })),
    ];
    return requests.flatMap(({ notBefore, ...request }) =>
      this.#lanesOf(request.method, pathOf(request.url)).flatMap(([lane, optional]): Awaited[] => {
        const channel = channels.of(state, connection, lane, request);
        return channel ? [{ channel, notBefore, optional }] : [];
      }),
    );
  }

  /** The jobs that such a request may set off. */
  #lanesOf(method: string, path: string): [Lane, optional: boolean][] {
    const { settings, rules, earlyStarts } = this.parts;
    const matched = rules.match(method, path).map(({ rule }) => rule);
    const lanes: [Lane, boolean][] = [];
    const hasPhase = (phase: Phase) =>
      matched.some(({ targets }) => targets.some((target) => target.phase === phase));
    if (hasPhase('early')) lanes.push(['rules early', hasPhase('late')]);
    if (hasPhase('late')) lanes.push(['rules late', false]);
    if (settings.learn && earlyStarts.any) lanes.push(['learn early', true]);
    if (settings.learn) lanes.push(['learn late', false]);
    return lanes;
  }

  #stream(
    state: RequestState,
    page: Page,
    awaited: Awaited[],
    admit: (url: string) => string | undefined,
  ): Promise<void> {
    const { progress, tally, isClosed } = this.parts;
    const parts = {
      progress,
      admit,
      isClosed,
      collect: (url: string) => this.#collector.collect(url, page),
      open: () => this.#streams.taken,
      onSent(bytes: number) {
        tally.row({}).add('deliverySent');
        tally.row({}).add('deliveryBytes', bytes);
      },
    };
    state.stopTiming?.();
    return new Stream(parts, state, awaited).run();
  }
}
