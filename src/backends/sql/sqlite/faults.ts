import type { Wording } from '../../database/problems.js';

export const LOCKED: Wording = [
  'is locked by another process',
  'End that process’s transaction, and give forefetch a file of its own. This passes by itself.',
];
export const DAMAGED: Wording = [
  'is damaged, or is not a database',
  'Check the path. If it is right, delete the file: a new one is made, without the old entries and learned model.',
];
export const LOG_LOST: Wording = [
  'has lost its -wal or -shm file while in use',
  'Restart the app, or delete the file too: a new one is made, without the old entries and learned model.',
];
const FULL: Wording = [
  'is on a disk that is full or failing',
  'Free some of it, or move the file.',
];
const DENIED: Wording = [
  'cannot be opened for writing',
  'Check the path, and let this user write to the file and its folder.',
];

/** By SQLite's result code, extended or primary, or by Node's. */
const FAULTS: Record<string, Wording | undefined> = {
  3: DENIED, // SQLITE_PERM
  5: LOCKED, // SQLITE_BUSY
  6: LOCKED, // SQLITE_LOCKED
  8: DENIED, // SQLITE_READONLY
  10: FULL, // SQLITE_IOERR
  13: FULL, // SQLITE_FULL
  14: DENIED, // SQLITE_CANTOPEN
  15: LOCKED, // SQLITE_PROTOCOL
  522: DAMAGED, // SQLITE_IOERR_SHORT_READ
  EDQUOT: FULL,
  EFBIG: FULL,
  EIO: FULL,
  ENOSPC: FULL,
};

export function wordingOf(error: unknown): Wording {
  const { rawCode, code = '' } = error as { rawCode?: number; code?: string };
  // The statements are sound, so any other complaint of SQLite's is about what the file holds.
  if (rawCode) return FAULTS[rawCode] ?? FAULTS[rawCode & 0xff] ?? DAMAGED;
  // libsql gives no code when it cannot open a file.
  return error instanceof SyntaxError ? DAMAGED : (FAULTS[code] ?? DENIED);
}

export const isBusy = (error: unknown): boolean => wordingOf(error) === LOCKED;
