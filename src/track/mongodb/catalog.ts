import type { Document, MongoClient } from 'mongodb';
import { untraced } from '../../backends/database/untraced.js';
import type { Catalog } from '../effects.js';
import { Pipeline } from './pipeline.js';

/** A collection that does not behave as a plain one. */
export interface Traits {
  /** What a view is made of. */
  sources: string[] | 'all' | undefined;
  /** Capped or a time series: a write may change documents that it does not name. */
  isOpaque: boolean;
  isCollated: boolean;
}

export interface MongoCatalog extends Catalog {
  readonly special: ReadonlyMap<string, Traits>;
}

function sourcesOf({ viewOn, pipeline = [] }: Document): string[] | 'all' {
  const { sources, isUnderstood } = new Pipeline(pipeline);
  if (!isUnderstood || sources.some(({ db }) => db !== undefined)) return 'all';
  return [viewOn as string, ...sources.map(({ table }) => table)];
}

/** Also adds the name of every collection to `names`. */
export async function readCatalog(
  app: MongoClient,
  name: string,
  names: Set<string>,
): Promise<MongoCatalog> {
  const { clientFor } = await import('../../backends/mongodb/client.js');
  const collections = await untraced(async () => {
    const client = clientFor(app);
    try {
      return await client.db(name).listCollections({}, { nameOnly: false }).toArray();
    } finally {
      client.close().catch(() => undefined);
    }
  });
  const special = new Map<string, Traits>();
  const definitions: string[] = [];
  for (const { name: table, type, options = {} } of collections) {
    names.add(table);
    const isOpaque = Boolean(options.capped || options.timeseries);
    const isCollated = Boolean(options.collation);
    const sources = type === 'view' ? sourcesOf(options) : undefined;
    if (!isOpaque && !isCollated && !sources) continue;
    special.set(table, { sources, isOpaque, isCollated });
    definitions.push(JSON.stringify([table, options]));
  }
  // Plain collections are left out, so that a new one drops nothing.
  const fingerprint = definitions.sort().join();
  return { name, special, fingerprint, tables: () => Array.from(names, (table) => [table]) };
}
