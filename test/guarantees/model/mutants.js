import { onTestFinished, vi } from 'vitest';
import { Entries } from '../../../src/entries/entries.js';
import { HeldClaim } from '../../../src/entries/held-claim.js';
import * as key from '../../../src/entries/key.js';
import { Prefetcher } from '../../../src/worker/prefetcher.js';

/** Replaces a function until the test ends. `mutant` gets the original, then its arguments. */
export function mutate(owner, name, mutant) {
  const original = owner[name];
  const spy = vi.spyOn(owner, name).mockImplementation(function (...args) {
    return mutant.call(this, original.bind(this), ...args);
  });
  onTestFinished(() => spy.mockRestore());
}

const findWith = (changes) => () =>
  mutate(Entries.prototype, 'find', (find, address, request) =>
    find(address, { ...request, ...changes }),
  );

/** Engines with one safeguard taken out, and the violation that the model must find in each `style`. */
export const MUTANTS = [
  {
    without: 'the owner in the key',
    finds: 'wrong user',
    // From the versions too: with those left in, another user's lookup is still a miss.
    apply: () =>
      mutate(key, 'addressOf', (addressOf, keyring, subject) =>
        addressOf(keyring, { ...subject, audience: { kind: 'public' } }),
      ),
  },
  {
    without: 'fencing',
    finds: 'stale',
    // Stamps an entry with the versions as they are after its handler, instead of before.
    apply: () =>
      mutate(HeldClaim.prototype, 'fulfil', async function (fulfil, head, body) {
        const { store, claim } = this;
        const found = await store.lookup({
          ...claim,
          startedAt: store.now(),
          triggeredAt: undefined,
        });
        if (found.kind === 'claimed') this.found = found;
        return fulfil(head, body);
      }),
  },
  { without: 'joining', finds: 'ran live beside a prefetch', apply: findWith({ waits: false }) },
  {
    without: 'overtaking',
    finds: 'prefetched after being overtaken',
    apply: findWith({ triggeredAt: undefined }),
  },
  {
    without: 'overtaking within chains',
    finds: 'prefetched after being overtaken',
    apply: () =>
      mutate(Prefetcher.prototype, 'run', (run, request) =>
        run(request.chained ? Object.assign(request, { triggeredAt: undefined }) : request),
      ),
  },
  {
    without: 'the body in the key',
    style: 'latePost',
    finds: 'wrong page',
    apply: () =>
      mutate(key, 'addressOf', (addressOf, keyring, subject) =>
        addressOf(keyring, {
          ...subject,
          facets: subject.facets.filter(([name]) => name !== 'body()'),
        }),
      ),
  },
  {
    without: 'late tags',
    style: 'late',
    finds: 'stale',
    apply: () => mutate(HeldClaim.prototype, 'fulfil', (fulfil, head, body) => fulfil(head, body)),
  },
  {
    without: 'fencing by late tags',
    style: 'latePost',
    finds: 'stale',
    // Overlooks the tags that were dropped while the handler ran.
    apply: () =>
      mutate(HeldClaim.prototype, 'fulfil', function (fulfil, ...args) {
        this.claim.startedAt = this.store.now() + 1000;
        this.found = { ...this.found, lastDrop: undefined };
        return fulfil(...args);
      }),
  },
];
