import { Memo } from '../../../config/memo.js';
import type { Read, Snapshot } from '../../database/contract.js';
import type { Opened } from './file.js';

const UNCHANGED = 'SELECT 1 FROM $_entry WHERE key = ? AND revision = ?';

interface Remembered {
  asked: string;
  witness: string;
  snapshot: Snapshot;
  /** Until then no sweep takes its tokens. */
  until: number;
}

const nothing = (): { last?: Remembered } => ({});
const askedBy = ({ unless, tokens, marks }: Read) => `${unless} ${tokens.join()} ${marks.join()}`;

/**
 * Spares a repeated hit the reading of its versions. They stay as they were until the witness changes,
 * as it does with every invalidation; the row stays as it was while it has the same revision.
 */
export class RecentReads {
  readonly #byKey = new Memo<{ last?: Remembered }>(5000);

  get({ db, witness }: Opened, read: Read, now: number): Snapshot | undefined {
    if (!read.key || !read.unless || read.keep) return undefined;
    const { last } = this.#byKey.get(read.key, nothing);
    if (!last?.snapshot.row || last.until <= now || last.asked !== askedBy(read)) return undefined;
    const holds =
      witness.read() === last.witness && db.get(UNCHANGED, [read.key, last.snapshot.row.revision]);
    return holds ? last.snapshot : undefined;
  }

  /** `witness` is what both the database and the witness said. */
  note(read: Read, witness: string, snapshot: Snapshot): void {
    if (!read.key || !read.unless || snapshot.row?.record) return;
    const until = Math.min(...read.tokens.map((name) => snapshot.versions.get(name)?.[3] ?? 0));
    this.#byKey.get(read.key, nothing).last = { asked: askedBy(read), witness, snapshot, until };
  }
}
