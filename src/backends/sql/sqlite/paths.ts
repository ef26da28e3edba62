// The database is only ever `stat`ed: closing it would release all of this process's locks on it.
import fs from 'node:fs';
import { dirname, resolve } from 'node:path';

/** Linux's own limit. */
const MAX_LINKS = 40;

/** As a bigint, because an overlay file system's inodes need all 64 bits. */
export const inodeOf = (path: string): bigint | undefined =>
  fs.statSync(path, { throwIfNoEntry: false, bigint: true })?.ino;

/** Where the file is or would be made. SQLite keeps its log there, not beside a link to it. */
export function followLinks(path: string): string {
  for (let links = 0; links < MAX_LINKS; links++) {
    if (!fs.lstatSync(path, { throwIfNoEntry: false })?.isSymbolicLink()) break;
    path = resolve(fs.realpathSync(dirname(path)), fs.readlinkSync(path));
  }
  return path;
}

/** Throws if the file cannot be written. SQLite would open it all the same, and make its log read-only. */
export function prepareToOpen(path: string): void {
  if (inodeOf(path) !== undefined) return fs.accessSync(path, fs.constants.W_OK);
  fs.mkdirSync(dirname(path), { recursive: true });
  // The log's index of a deleted file is still mapped by other processes, so SQLite would trust it.
  if (inodeOf(`${path}-shm`) !== undefined && inodeOf(path) === undefined)
    fs.rmSync(`${path}-shm`, { force: true });
}

/** As when a copy was put back under the log of a killed process, or, seldom, just after a checkpoint. */
export function changedAfterLog(path: string): boolean {
  const [file, log] = [path, `${path}-wal`].map((each) =>
    fs.statSync(each, { throwIfNoEntry: false }),
  );
  return !!file && !!log && log.size > 0 && file.ctimeMs > log.mtimeMs;
}

/** A database's log and the log's index, as they were when it was opened. */
export class LogFiles {
  readonly #inodes: [path: string, inode: bigint | undefined][];

  constructor(database: string) {
    this.#inodes = [`${database}-wal`, `${database}-shm`].map((path) => [path, inodeOf(path)]);
  }

  get intact(): boolean {
    return this.#inodes.every(([path, inode]) => inodeOf(path) === inode);
  }

  /** Or SQLite would lay the old file's log over the one that took its place. */
  remove(): void {
    for (const [path, inode] of this.#inodes)
      if (inodeOf(path) === inode) fs.rmSync(path, { force: true });
  }
}
