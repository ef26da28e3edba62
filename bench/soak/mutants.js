// Each mutant takes one guard out of the built code, as a child process loads it. This file is
// also the module hook that does so.

/** By the count that must notice it. */
export const MUTANTS = {
  wrongUser: {
    guard: 'the owner in the key',
    file: 'entries/key.js',
    find: 'entry ${field(owner)}',
    put: 'entry ',
  },
  wrongHeader: {
    guard: 'comparing the headers that were read',
    file: 'entries/entries.js',
    find: 'const other = request.sender.differing(head)',
    put: 'const other = undefined',
  },
  staleWrite: {
    guard: "a write dropping its user's entries",
    file: 'serve/writes.js',
    find: 'invalidationOf(keyring, tokens)',
    put: 'invalidationOf(keyring, [])',
  },
  staleInvalidation: {
    guard: 'checking late tags on a hit',
    file: 'entries/entries.js',
    find: 'return !late ||',
    put: 'return true ||',
  },
  staleTracked: {
    guard: 'a commit dropping what it changed',
    file: 'track/transaction.js',
    find: 'drops.send(tags)',
    put: 'undefined',
  },
  failed: {
    guard: 'failing open',
    file: 'serve/serve.js',
    find: 'this.#failOpen(target, error)',
    put: 'void state.res.writeHead(500).end()',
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
