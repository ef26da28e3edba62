import type { Change, Changes, Reads, Statement, TableRead } from '../effects.js';
import type { MongoCatalog } from './catalog.js';
import { collated } from './filter.js';
import { withoutTexts } from './values.js';

const BUCKETS = /^system\.buckets\./;

/** What one command does in one database, as if all its collections were plain. */
export class MongoStatement implements Statement<MongoCatalog> {
  read: TableRead[] | 'all' = [];
  changed: Change[] | 'all' | 'schema' = [];

  constructor(
    readonly db: string,
    private readonly command: string,
    readonly table: string | undefined,
  ) {}

  addRead(read: TableRead): void {
    if (this.read !== 'all') this.read.push(read);
  }

  addChange(change: Change): void {
    if (typeof this.changed !== 'string') this.changed.push(change);
  }

  reads(catalog: MongoCatalog | undefined): Reads {
    if (this.read.length === 0) return this.read;
    if (this.read === 'all' || !catalog) return 'all';
    const reads: TableRead[] = [];
    const whole = new Set<string>();
    for (const read of this.read) {
      const traits = catalog.special.get(read.table);
      if (traits?.sources || traits?.isOpaque || read.table.startsWith('system.'))
        whole.add(read.table);
      else reads.push(traits?.isCollated ? collated(read) : read);
    }
    for (const table of whole) {
      const sources = catalog.special.get(table)?.sources;
      if (sources === 'all') return 'all';
      for (const source of sources ?? []) whole.add(source);
      reads.push({ table: table.replace(BUCKETS, '') });
    }
    return reads;
  }

  changes(catalog: MongoCatalog | undefined): Changes {
    if (typeof this.changed === 'string' || this.changed.length === 0) return this.changed;
    if (this.changed.some(({ table }) => table === 'system.views')) return 'schema';
    if (!catalog) return 'all';
    return this.changed.map((change) => {
      const table = change.table.replace(BUCKETS, '');
      const traits = catalog.special.get(table);
      if (traits?.isOpaque) return { table, kind: 'any' };
      return traits?.isCollated ? { ...change, ids: withoutTexts(change.ids) } : change;
    });
  }

  describe(): string {
    return this.table === undefined ? this.command : `${this.command} ${this.table}`;
  }
}
