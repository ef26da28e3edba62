// The model: what guarantees 1 to 3 allow in a history. It knows nothing of keys, tokens or claims.

const sameEntry = (a, b) => a.credential === b.credential && a.page === b.page;
const covers = (change, { user, page }) =>
  change.users.includes(user) && change.pages.includes(page);

/** A late tag may name what middleware has read, so it counts from the request's arrival. */
const readsFrom = (run, change) => (change.byLateTag ? run.actor.arrived : run.started);

/** True if nothing has made the result of `run` out of date by `time`. */
const current = ({ changes }, run, time) =>
  !changes.some((c) => covers(c, run) && c.confirmed > readsFrom(run, c) && c.began < time);

const prefetchRuns = ({ runs }, entry) =>
  runs.filter((run) => run.actor.isPrefetch && sameEntry(run, entry));

/** True if a request that was sent before `time` got the result of `run`. */
const taken = ({ reads, runs }, run, time) =>
  reads.some((read) => read.sent < time && runs[read.body?.run] === run);

/** True if `run` is under way at `time`, or has left a result that nobody has taken. */
const available = (history, run, time) =>
  run.started < time && (time < run.ended || !(run.failed || taken(history, run, time)));

function* isolation({ reads }) {
  for (const { loggedIn, status, body, user, credential, page } of reads) {
    if (!loggedIn && status !== 401) yield 'answered after logout';
    if (!body) continue;
    if (body.user !== user) yield 'wrong user';
    else if (body.credential !== credential) yield 'wrong device';
    if (body.page !== page) yield 'wrong page';
  }
}

function* readYourWrites({ reads, runs, changes }) {
  for (const read of reads.filter(({ body }) => body)) {
    const { version, run } = read.body;
    for (const change of changes.filter((c) => covers(c, read) && c.confirmed < read.sent)) {
      if (version < change.version || runs[run].started < change.began) yield 'stale';
    }
  }
}

function* neverTwice(history) {
  const { reads, runs } = history;
  for (const read of reads.filter(({ loggedIn }) => loggedIn)) {
    if (read.status !== 200) yield 'not answered';
    const live = runs.find(({ actor }) => actor === read);
    if (!live) continue;
    for (const run of prefetchRuns(history, read)) {
      if (!available(history, run, read.sent) || !current(history, run, live.started)) continue;
      if (!(run.failed && run.ended < live.started)) yield 'ran live beside a prefetch';
    }
  }
  for (const run of runs.filter(({ actor }) => actor.isPrefetch)) {
    const earlier = prefetchRuns(history, run).filter(({ started }) => started < run.started);
    const suffices = (other) =>
      available(history, other, run.started) && current(history, other, run.started);
    if (earlier.some(suffices)) yield 'prefetched twice';
    if (overtaken(history, run, earlier)) yield 'prefetched after being overtaken';
  }
}

/** A later trigger's prefetch that has run since shows that the entry is wanted again. */
function overtaken({ runs }, run, earlier) {
  const { sent, resumed } = run.actor;
  return runs.some(
    (live) =>
      !live.actor.isPrefetch &&
      sameEntry(live, run) &&
      live.actor.sent > sent &&
      live.started < resumed &&
      !earlier.some(({ started }) => started > live.actor.sent),
  );
}

/** The kinds of violation in a history. */
export function violations(history) {
  return [...new Set([isolation, readYourWrites, neverTwice].flatMap((f) => [...f(history)]))];
}
