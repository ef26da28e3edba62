import type { MongoClient } from 'mongodb';
import { Database, type Host } from '../database.js';
import { readCatalog, type MongoCatalog } from './catalog.js';
import type { MongoStatement } from './statement.js';

const MAX_NAMES = 10_000;

export type MongoDatabase = Database<MongoCatalog>;

/** The databases that the app reaches at one address, with one login. */
export class Deployment {
  readonly #databases = new Map<string, { database: MongoDatabase; names: Set<string> }>();

  constructor(
    private readonly host: Host,
    /** The newest of the app's clients, which only lends its address and its login. */
    public client: MongoClient,
  ) {}

  static keyOf({ options }: MongoClient): string {
    return JSON.stringify([options.srvHost ?? options.hosts.join(), options.credentials?.username]);
  }

  get names(): string[] {
    return [...this.#databases.keys()];
  }

  databaseOf({ db, table }: MongoStatement): MongoDatabase {
    let known = this.#databases.get(db);
    if (!known) {
      const names = new Set<string>();
      const load = () => readCatalog(this.client, db, names);
      known = { database: new Database(this.host, 'mongodb', db, load), names };
      this.#databases.set(db, known);
    }
    const { database, names } = known;
    // It may be a view that another program has just made.
    if (table !== undefined && database.catalog && !names.has(table)) {
      if (names.size < MAX_NAMES) names.add(table);
      database.recheck();
    }
    return database;
  }
}
