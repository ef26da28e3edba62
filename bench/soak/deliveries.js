import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { tagToken } from '../../dist/entries/invalidation.js';
import { Keyring } from '../../dist/entries/keyring.js';
import { userToken } from '../../dist/entries/owner.js';
import { root } from '../../scripts/lib/paths.js';
import { releasedFolder } from '../../test/support/released.js';
import { DATABASES } from './databases.js';

/**
 * Calls `report` with the id of each write whose own invalidation the store did not confirm. It
 * only looks on. Resolves with the function that a write's handler calls first.
 */
export async function watchDeliveries({ secret, isReleased, report }) {
  const folder = isReleased ? await releasedFolder() : root;
  const { GuardedStore } = await import(pathToFileURL(join(folder, 'dist/backends/guard.js')));
  const keyring = new Keyring([secret]);
  /** The token that each running write must replace. */
  const answering = new Map();

  const { invalidate } = GuardedStore.prototype;
  GuardedStore.prototype.invalidate = function (invalidation) {
    const result = invalidate.call(this, invalidation);
    result.catch(() => {
      for (const [id, token] of answering) if (invalidation.tokens.includes(token)) report(id);
    });
    return result;
  };

  return (id, { of, database }, name, res) => {
    const tag = DATABASES[database]?.tag ?? `${of}-${name}`;
    const token = of === 'user' ? userToken(name) : tagToken(tag);
    answering.set(id, keyring.newest.name(token));
    res.once('close', () => answering.delete(id));
  };
}
