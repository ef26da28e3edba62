import fs from 'node:fs';
import { uniqueId } from '../../../config/ids.js';

const ID_BYTES = 16;

/**
 * A file of 32 bytes beside the database, which needs neither SQLite's lock nor more room on the disk.
 * The first half changes with each invalidation that is written, and the second with each that could
 * not be. The database records how it left the file. If the two differ, an invalidation was lost, or
 * one of the files is a restored copy, and no entry can be trusted.
 */
export class Witness {
  #fd: number;
  #inode: number;
  readonly #bytes = Buffer.alloc(2 * ID_BYTES);

  constructor(private readonly path: string) {
    this.#fd = this.#open();
    this.#inode = fs.fstatSync(this.#fd).ino;
  }

  /** With the time of the last change, which no tool that restores files can set. */
  read(): string {
    // By its path, since the file or its folder may have been deleted or moved aside.
    let stats = fs.statSync(this.path, { throwIfNoEntry: false });
    if (stats?.ino !== this.#inode) {
      const fd = this.#open();
      fs.closeSync(this.#fd);
      stats = fs.fstatSync((this.#fd = fd));
      this.#inode = stats.ino;
    }
    const length = fs.readSync(this.#fd, this.#bytes, 0, this.#bytes.length, 0);
    return `${this.#bytes
      .toString('latin1', 0, length)
      .replace(/[^\w-]/g, '.')
      .padEnd(2 * ID_BYTES, '.')}${stats.ctimeMs}`;
  }

  /** Under the database's write lock. `intact` is false if it was not as `recorded`. */
  advance(recorded: string): { intact: boolean; now: string } {
    const before = this.read();
    fs.writeSync(this.#fd, uniqueId(), 0);
    const now = this.read();
    const failureOf = (text: string) => text.slice(ID_BYTES, 2 * ID_BYTES);
    return { intact: before === recorded && failureOf(now) === failureOf(before), now };
  }

  /** Never throws. */
  spoil(): void {
    try {
      this.read();
      fs.writeSync(this.#fd, uniqueId(), ID_BYTES);
    } catch {
      this.#remove();
    }
  }

  close(): void {
    fs.closeSync(this.#fd);
  }

  /** A full disk that copies on write may still let a file go. */
  #remove(): void {
    try {
      fs.unlinkSync(this.path);
    } catch {
      // The invalidation stays owed, and its failure has been reported.
    }
  }

  #open(): number {
    return fs.openSync(this.path, fs.constants.O_RDWR | fs.constants.O_CREAT, 0o666);
  }
}
