import { DatabaseStore } from '../../src/backends/database/store.js';
import { MemoryDatabase } from '../../src/backends/memory/database.js';

/** A store to give as the `store` option. */
export class MemoryStore extends DatabaseStore {
  constructor(bytes = 2 ** 26) {
    super(new MemoryDatabase(bytes), 5000);
  }
}
