// Each mutant takes one guard out of the built code, as a child process loads it. This file is
// also the module hook that does so.

/** `violation` is the count that must notice it. */
export const MUTANTS = {
  owner: {
    violation: 'wrongUser',
    guard: 'the owner in the key',
    file: 'entries/key.js',
    find: 'entry ${field(owner)}',
    put: 'entry ',
  },
  headers: {
    violation: 'wrongHeader',
    guard: 'comparing the headers that were read',
    file: 'entries/entries.js',
    find: 'const other = request.sender.differing(head)',
    put: 'const other = undefined',
  },
  write: {
    violation: 'staleWrite',
    guard: "a write dropping its user's entries",
    file: 'serve/writes.js',
    find: 'invalidationOf(keyring, tokens)',
    put: 'invalidationOf(keyring, [])',
  },
  lateTags: {
    violation: 'staleInvalidation',
    guard: 'checking late tags on a hit',
    file: 'entries/entries.js',
    find: 'return !late ||',
    put: 'return true ||',
  },
  commit: {
    violation: 'staleTracked',
    guard: 'a commit dropping what it changed',
    file: 'track/transaction.js',
    find: 'drops.send(tags)',
    put: 'undefined',
  },
  reuse: {
    violation: 'staleTracked',
    guard: "checking a reused result's tags",
    file: 'track/reuse/checks.js',
    find: 'current === stamp',
    put: 'true',
  },
  failOpen: {
    violation: 'failed',
    guard: 'failing open',
    file: 'serve/serve.js',
    find: 'this.#reportBypass(target, error)',
    put: 'return void state.res.writeHead(500).end()',
    faults: ['server restarted'],
  },
};

let mutant;

export function initialize(name) {
  mutant = MUTANTS[name];
}

export async function load(url, context, nextLoad) {
  const loaded = await nextLoad(url, context);
  const { file, find, put } = mutant;
  if (!url.endsWith(`/dist/${file}`)) return loaded;
  const parts = String(loaded.source).split(find);
  if (parts.length !== 2) {
    throw new Error(`dist/${file} must hold "${find}" once. Update bench/soak/mutants.js.`);
  }
  return { ...loaded, source: parts.join(put) };
}
