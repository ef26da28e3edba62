// Row format 1: `state` is the JSON of a key's entry, its claim or mark, and its last released claim.
import { quickId, uniqueId } from '../../config/ids.js';
import { afterFirstUse, type KeyState, type Running } from '../decide.js';
import type { Database, KeyRow, Snapshot, Write } from './contract.js';

const FORMAT = 1;
/** Time enough for everyone who waits to see that a claim was released. */
const RELEASED_MS = 1000;

/** How long a lapsed claim is spared by the sweep. */
const LAPSED_MS = 2000;

export interface RowState extends KeyState {
  released?: string | undefined;
  /** A claim whose lease has run out. While nobody has taken its place, its holder may go on. */
  lapsed?: Running | undefined;
  fault?: 'damaged' | 'newer-format';
}

/** The embedded database is `local`: it can be read at once, takes states as they are, and is never polled. */
export type AnyDatabase = Database<string | RowState> & {
  local?: (key: string) => Snapshot<RowState>;
};
export type Row = KeyRow<string | RowState>;

const EMPTY = { entry: undefined, held: undefined };

/** The state at `now`. For the read that took a first use, it is the state before that. */
export function stateOf(row: Row | undefined, now: number): RowState {
  if (!row) return EMPTY;
  if (row.format > FORMAT) return { ...EMPTY, fault: 'newer-format' };
  const stored = typeof row.state === 'string' ? parse(row.state) : row.state;
  if (!stored) return { ...EMPTY, fault: 'damaged' };
  const { taken } = row;
  const { entry, held } =
    taken && !row.took ? afterFirstUse(stored, taken.at, taken.markedUntil) : stored;
  return {
    entry: entry && entry.expiresAt > now ? entry : undefined,
    held: held && held.expiresAt > now ? held : undefined,
    lapsed: held?.kind === 'claim' && held.expiresAt <= now ? held : undefined,
    released: stored.released,
  };
}

function parse(json: string): RowState | undefined {
  try {
    const { entry, held, released } = JSON.parse(json) as RowState;
    const stamped = [entry, held?.kind === 'claim' ? held : undefined];
    const sound = stamped.every((part) => !part || typeof part.stamp === 'string');
    return sound ? { entry, held, released } : undefined;
  } catch {
    return undefined;
  }
}

export function writeOf(
  key: string,
  row: Row | undefined,
  { entry, held, released }: RowState,
  now: number,
  local: boolean,
): Write<Row['state']> {
  const state = { entry, held, released };
  const usableUntil = entry?.awaited ? Infinity : (entry?.usableUntil ?? 0);
  return {
    key,
    before: row?.revision,
    format: FORMAT,
    revision: local ? quickId() : uniqueId(),
    state: local ? state : JSON.stringify(state),
    entryId: entry?.id,
    takeableUntil: entry?.unread ? Math.min(usableUntil, entry.expiresAt) : 0,
    expiresAt: Math.max(
      entry?.expiresAt ?? 0,
      (held?.expiresAt ?? 0) + (held?.kind === 'claim' ? LAPSED_MS : 0),
      released ? now + RELEASED_MS : 0,
    ),
  };
}
