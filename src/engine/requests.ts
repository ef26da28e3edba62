// Wires the parts that stand on a request's path.
import type { Store } from '../backends/store.js';
import { growingLru } from '../config/lru.js';
import type { Entries } from '../entries/entries.js';
import type { Outbox } from '../jobs/outbox.js';
import { Comparisons } from '../monitor/comparisons.js';
import type { RecentlyStored } from '../monitor/recently-stored.js';
import { MissWatch } from '../monitor/miss-watch.js';
import type { RecentJobs } from '../monitor/recent-jobs.js';
import type { Tally } from '../monitor/tally.js';
import { ExpectedHits } from '../request/expected-hits.js';
import { Identity } from '../request/identity.js';
import type { Policy } from '../request/policy.js';
import type { Middleware } from '../request/router.js';
import type { SeenTargets } from '../request/seen-targets.js';
import type { RequestState } from '../request/state.js';
import { Background } from '../serve/background.js';
import { Batches } from '../serve/batches.js';
import { CdnHeaders } from '../serve/cdn.js';
import { ErrandTarget } from '../serve/errand.js';
import { MissExplainer } from '../serve/explain-miss.js';
import { Hits } from '../serve/hit.js';
import { Misses } from '../serve/miss.js';
import { Prefetches } from '../serve/prefetch.js';
import { Proof } from '../serve/proof/proof.js';
import { Server } from '../serve/serve.js';
import type { RecentlyUnstorable } from '../serve/storability.js';
import { Subjects } from '../serve/subject.js';
import { Targets } from '../serve/target.js';
import type { Tracking } from '../serve/tracking.js';
import { Writes } from '../serve/writes.js';
import { Channels } from '../trigger/channels.js';
import { FairShares } from '../trigger/fair-shares.js';
import { HintQueue } from '../trigger/hints/queue.js';
import { LearningTrigger } from '../trigger/learning.js';
import { Trigger } from '../trigger/trigger.js';
import type { ClientLoad } from '../worker/limit/client-load.js';
import type { Basics } from './basics.js';
import type { GraphQLDocuments } from '../entries/graphql-documents.js';
import type { EarlyStarts } from '../learning/live/early-starts.js';
import { tapBody } from '../request/body.js';
import { graphql, type GraphQLOptions } from '../serve/graphql.js';
import { readOnly } from '../serve/markers.js';
import { Invalidators, type InvalidatorsParts } from '../serve/invalidates.js';
import { reportFault } from '../request/faults.js';

export interface RequestParts extends Basics {
  store: Store;
  entries: Entries;
  outbox: Outbox;
  tally: Tally;
  clients: ClientLoad;
  recentJobs: RecentJobs;
  stored: RecentlyStored;
  seenTargets: SeenTargets;
  documents: GraphQLDocuments;
  earlyStarts: EarlyStarts;
  tracking: Tracking | undefined;
  isClosed: () => boolean;
  dropTags: InvalidatorsParts['drop'];
}

export interface Requests {
  begin(state: RequestState): void;
  trigger: Middleware;
  target(policy: Policy): Middleware;
  readOnly(): Middleware;
  graphql(options: GraphQLOptions): Middleware;
  invalidators: Invalidators;
  hintQueue: HintQueue;
  identity: Identity;
  channels: Channels;
}

export function wireRequests(parts: RequestParts): Requests {
  const { settings, rules, keyring, routes, events, log, problems, purges } = parts;
  const { store, entries, outbox, tally, recentJobs, seenTargets, tracking, isClosed } = parts;
  const now = () => store.now();
  const identity = new Identity(settings, keyring);
  const cookiesAreNamed = settings.sessionCookies !== undefined;
  const missWatch = new MissWatch(keyring, problems, cookiesAreNamed);
  const unstorable: RecentlyUnstorable = growingLru(10_000, 60_000);

  const shares = new FairShares(identity, keyring);
  const channels = new Channels(settings, keyring);
  const queueing = { identity, shares, channels, outbox, events, now, isClosed };
  const trigger = new Trigger({ ...queueing, rules, routes, tally, missWatch, settings });
  const learning =
    settings.learn &&
    new LearningTrigger({ ...queueing, keyring, settings, earlyStarts: parts.earlyStarts });
  const onRead = (state: RequestState) => void (learning && learning.startEarly(state));
  /** Bodies are kept as they were sent only where something may need that. */
  let readsBodies = rules.rules.some(({ needs }) =>
    [...needs.early, ...needs.late].some(
      ({ part }) => part === 'sentBody' || part === 'requestBody',
    ),
  );
  const writes = new Writes({ identity, keyring, store, events });

  const invalidators = new Invalidators({
    drop: parts.dropTags,
    problems,
    onFault: ({ route, received }, error) => reportFault(events, route, error, received),
  });

  const batches = new Batches(problems, rules.rules, Boolean(learning));

  const subjects = new Subjects(identity, keyring, settings.version);
  const cdn =
    settings.cdn && purges && settings.mode === 'live'
      ? new CdnHeaders({ cdn: settings.cdn, purges, subjects, problems, log, now })
      : undefined;
  const filling = {
    stored: parts.stored,
    settings,
    identity,
    events,
    problems,
    cdn,
    tracking,
    now,
  };
  const background = new Background({
    identity,
    keyring,
    outbox,
    now,
    deadline: settings.deadline,
  });
  const expectedHits = new ExpectedHits();
  events.on('invalidated', ({ reason }) => reason !== 'write' && expectedHits.forget(reason));
  const hits = new Hits({
    expectedHits,
    cdn,
    events,
    missWatch,
    background,
    now,
    onHit: (state) => trigger.arm(state),
    onFirstUse: (state, rule) => shares.credit(state, rule),
  });
  const explainer = settings.debug
    ? new MissExplainer({
        identity,
        keyring,
        recentJobs,
        rules,
        unstorable,
        cookiesAreNamed,
        log,
        now,
        deadline: settings.deadline,
      })
    : undefined;
  const misses = new Misses({
    ...filling,
    subjects,
    missWatch,
    background,
    hits,
    explainer,
    unstorable,
  });
  const lookups = { settings, subjects, entries, events, unstorable };
  const comparisons = new Comparisons(tally);
  const proof = new Proof({ ...lookups, hits, misses, comparisons, cdn, now });
  const server = new Server({ ...lookups, hits, misses, proof, explainer, now });
  const prefetches = new Prefetches({ ...lookups, ...filling, keyring });
  const targets = new Targets({
    onRead,
    settings,
    routes,
    seenTargets,
    expectedHits,
    server,
    prefetches,
    errands: new ErrandTarget({ ...lookups, hits, now }),
    cdn,
    tracking,
    log,
    now,
    isClosed,
  });

  return {
    begin(state) {
      if (!state.run) parts.clients.watch(state);
      if (!isClosed()) tracking?.begin(state);
      state.noteHeaders();
      cdn?.watch(state);
      if (readsBodies || state.method === 'QUERY') tapBody(state);
      writes.watch(state);
      if (learning) learning.watch(state);
      targets.watch(state);
    },
    trigger: {
      mark: { kind: 'trigger' },
      run(state, next) {
        trigger.arm(state);
        next();
      },
    },
    target(policy) {
      const target = targets.middleware(policy);
      return {
        mark: target.mark,
        run(state, next) {
          batches.watchTrpc(state);
          if (learning) learning.noteTarget(state, policy);
          return target.run(state, next);
        },
      };
    },
    readOnly() {
      readsBodies = true;
      return readOnly;
    },
    graphql(options) {
      readsBodies = true;
      const dropResult = (state: RequestState) => invalidators.dropResult(state);
      const onBatch = (state: RequestState) => batches.noteGraphQL(state);
      return graphql({ documents: parts.documents, onRead, onBatch, dropResult }, options);
    },
    invalidators,
    hintQueue: new HintQueue(queueing),
    identity,
    channels,
  };
}
