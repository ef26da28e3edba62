import { AsyncLocalStorage } from 'node:async_hooks';
import type { TrackSettings } from '../config/track.js';
import { MAX_LATE_TAGS } from '../entries/invalidation.js';
import type { Problems } from '../events/problems.js';
import type { Host } from './database.js';
import type { Driver, Hooks } from './driver.js';
import { Drops } from './drops.js';
import { Ignored } from './ignored.js';
import { ReadLog } from './read-log.js';
import { Results, type ResultsParts } from './reuse/results.js';
import { currentScope, openScopes, restIfIdle, within, type Scope, type Write } from './scope.js';
import { Spelling } from './spelling.js';
import { isTracked, wholeTableOf } from './tags.js';

/** Each tag is checked at every hit. Past this many, an entry depends on whole tables. */
const MAX_TAGS = MAX_LATE_TAGS / 2;

export interface TrackerParts {
  settings: TrackSettings;
  drivers: Map<object, Driver>;
  problems: Problems;
  drop: (tags: string[]) => Promise<unknown>;
  stampOf: Host['stampOf'];
  reuse: ResultsParts | undefined;
}

/** What a response or a value was made of. */
export interface Tracked {
  tags: string[];
  /** How long ago the oldest of its reads began, in milliseconds. */
  age: () => number;
  /** The age of the oldest reused result among them, which its lifetime is to lose. */
  reusedMs: number;
}

/** Watches the app's database drivers: gives reads their tags, and drops those of writes. */
export class Tracker implements Host {
  readonly ignored: Ignored;
  readonly spelling: Spelling;
  readonly reads = new ReadLog();
  readonly drops: Drops;
  readonly problems: Problems;
  readonly results: Results | undefined;
  /** By key, the responses that have been sent and are on their way to the store. */
  readonly storing = new Map<string, Promise<unknown>>();
  readonly stampOf: Host['stampOf'];
  /** A write has dropped these tags. */
  onDrop: ((tags: Set<string>, write: () => Write) => void) | undefined;
  onQuery: ((request: Scope | undefined) => void) | undefined;
  readonly #hooks: Hooks[];
  readonly #loose = new AsyncLocalStorage<Scope>();
  #followed: Scope[] = [];

  constructor({ settings, drivers, problems, drop, stampOf, reuse }: TrackerParts) {
    this.ignored = new Ignored(settings.ignore);
    this.spelling = new Spelling(settings, new Set(drivers.values()).size, problems);
    this.drops = new Drops(drop);
    this.problems = problems;
    this.stampOf = stampOf;
    this.results = reuse && new Results(this, reuse);
    this.#hooks = [...drivers].map(([copy, driver]) => driver.watch(copy, this));
  }

  /** How many callers wait for a connection of a full pool. */
  get queued(): number {
    return this.#hooks.reduce((sum, hooks) => sum + hooks.queued(), 0);
  }

  async ready(): Promise<void> {
    await Promise.all(this.#hooks.map(({ ready }) => ready));
  }

  /**
   * Call as soon as the work of `scope` is done; its handler began at `busyFrom`. Undefined if it must
   * not be stored, since its reads are not all known, or a write to them may commit unseen.
   */
  async trackedOf(scope: Scope, busyFrom: number): Promise<Tracked | undefined> {
    // A scope hears of a promise that another has settled a microtask after its own code does.
    await Promise.resolve();
    const reads = this.reads.readsOf(scope, busyFrom);
    if (!reads) return undefined;
    const sources = [...new Set(reads.flatMap(({ source }) => source ?? []))];
    await within(undefined, () => Promise.all(sources.map((source) => source.confirm())));
    await this.drops.pending;
    let tags = new Set<string>();
    for (const read of reads) read.addTags(tags);
    if (tags.size > MAX_TAGS) tags = new Set([...tags].map(wholeTableOf));
    if (this.drops.areDoubted(tags)) return undefined;
    const since = reads.reduce((first, read) => Math.min(first, read.startedAt), scope.openedAt);
    const now = performance.now();
    const reusedMs = reads.reduce(
      (most, read) => Math.max(most, now - (read.reusedFrom ?? now)),
      0,
    );
    return { tags: [...tags], age: () => performance.now() - since, reusedMs };
  }

  /** The running code has read a stored value with these tags. */
  inherit(all: readonly string[]): void {
    const given = all.filter(isTracked);
    if (given.length === 0) return;
    const addTags = (tags: Set<string>) => given.forEach((tag) => tags.add(tag));
    const startedAt = performance.now();
    const owner = currentScope()?.span;
    this.reads.end({ owner, startedAt, endedAt: 0, source: undefined, addTags });
  }

  /** Runs a lookup in the store once this process's writes have reached it, in no request's scope. */
  afterDrops<T>(lookup: () => Promise<T>): Promise<T> {
    return within(undefined, () => this.drops.pending?.then(lookup) ?? lookup());
  }

  /** Also follows `work` through timers and callbacks, to find its writes. That slows every promise. */
  follow(scope: Scope, work: () => void): void {
    this.#followed.push(scope);
    scope.follow = (later) => this.#loose.run(scope, later);
    scope.follow(work);
  }

  /** AsyncLocalStorage is believed only when there is no other request that it could have mistaken. */
  writerOf(owner: Scope | undefined): Scope | undefined {
    if (owner || openScopes.size !== 1) return owner;
    const guess = this.#loose.getStore();
    return guess && openScopes.has(guess) ? guess : undefined;
  }

  noteQuery(owner: Scope | undefined): void {
    const request = owner?.countsFor ?? owner;
    if (request) request.queries += 1;
    this.onQuery?.(request);
  }

  noteDrop(tags: Set<string>, write: () => Write): void {
    this.onDrop?.(tags, write);
  }

  sweep(): void {
    this.reads.sweep();
    this.results?.sweep();
    this.#followed = this.#followed.filter((scope) => openScopes.has(scope));
    if (this.#followed.length === 0) this.#loose.disable();
    restIfIdle();
  }

  /** Takes the hooks off, and delivers what has been written. */
  async close(): Promise<void> {
    for (const hooks of this.#hooks) hooks.remove();
    this.#loose.disable();
    restIfIdle(0);
    this.results?.clear();
    await this.drops.close();
  }
}
