// Job format 1: a list of jobs as JSON, sealed to the batch's id, in base64.
import type { Batch } from '../backends/queue.js';
import type { CookieChange } from '../http/cookies.js';
import type { Keyring } from '../entries/keyring.js';
import type { TraceLink } from '../events/tracing.js';
import type { Facts, Phase } from '../rules/index.js';
import type { Transport } from '../graphql/request.js';
import type { RequestBody } from '../http/request-body.js';

const JOB_FORMAT = 1;

/** Whom a prefetch runs as. */
export interface Caller {
  /** All but those that belong to one request. */
  headers: Record<string, string>;
  /** Only for a target that is a POST or GraphQL: the trigger's CSRF headers, and the like. */
  forBody?: Record<string, string>;
  /** What the trigger's response did to the cookies. */
  cookieChanges: CookieChange[];
  ip: string | undefined;
  /** The address and kind of the trigger's connection, which decide whether proxies are trusted. */
  peer: string | undefined;
  encrypted: boolean;
  origin: string;
  /** The span of their request, where it is traced. */
  trace?: TraceLink | undefined;
}

export interface RuleWork {
  kind: 'rules';
  rules: [id: string, fingerprint: string][];
  facts: Facts;
  /** Default `late`. */
  phase?: Phase;
}

/** A client's own request again, for `cache()`. */
export interface RequestWork {
  kind: 'refresh' | 'async';
  url: string;
  /** From an earlier release: those that the response varies on. */
  headers?: Record<string, string>;
  /** For a read with a body. `url` is then empty, so that an earlier release runs no GET in its place. */
  request?: { method: string; url: string; body: RequestBody | undefined };
  /** Absent where there is no entry yet. */
  replaces?: string;
}

/** One URL of a warming, for a process that has no app and waits to hear how it went. */
export interface WarmWork {
  kind: 'warm';
  url: string;
  headers: Record<string, string>;
  reply: string;
}

/** Paths, with their queries, that a client expects to ask for. */
export interface HintWork {
  kind: 'hint';
  urls: string[];
}

/** A client's request that has been answered, to learn from and to predict after. */
export interface LearnWork {
  kind: 'learn';
  /** Keyed hashes: of whose history it joins, and of who counts as one person. */
  user: string;
  person: string;
  signedIn: boolean;
  method: string;
  url: string;
  values: Record<string, string> | undefined;
  startedAt?: number;
  /** What the response to a write may have issued as a credential: where it stood, and its value. */
  tokens?: [source: string, value: string][];
  transport?: Transport | undefined;
}

/** A client's request that has just begun, and after which the model expects others. */
export interface EarlyWork {
  kind: 'early';
  url: string;
  transport: Transport | undefined;
}

export type Work = EarlyWork | LearnWork | RuleWork | RequestWork | WarmWork | HintWork;

export interface Job {
  /** For events about the whole job. */
  rule: string;
  route: string | undefined;
  /** When the trigger's request reached the engine, and when its response had finished. */
  triggeredAt: number;
  queuedAt: number;
  caller: Caller;
  work: Work;
  /** Its part of `maxTargets`, where one request has two jobs. */
  budget?: number | undefined;
  /** The URL of a GET that starts a chain, so that the chain does not come back to it. */
  from?: string | undefined;
  /** A keyed hash of who set it off, and whether they have lately left many prefetches unused. */
  client?: string | undefined;
  overShare?: boolean | undefined;
  /** With delivery: where it reports its progress. */
  channel?: string | undefined;
  /** With `debug`: where to note what becomes of it. */
  trail?: string;
}

export const HINT = '(hint)';
export const isHint = (rule: string): boolean => rule.startsWith(HINT);

const placeOf = (id: string, expiresAt: number) => `jobs ${id} ${expiresAt}`;

export function sealJobs(keyring: Keyring, id: string, jobs: Job[], expiresAt: number): Batch {
  const data = keyring.sealJson(jobs, placeOf(id, expiresAt)).toString('base64');
  return { id, size: jobs.length, expiresAt, format: JOB_FORMAT, data };
}

export function openJobs(keyring: Keyring, batch: Batch): Job[] | 'newer-format' | 'unreadable' {
  if (batch.format > JOB_FORMAT) return 'newer-format';
  const record = Buffer.from(batch.data, 'base64');
  const jobs = keyring.openJson(record, placeOf(batch.id, batch.expiresAt)) as Job[] | undefined;
  return jobs ?? 'unreadable';
}
