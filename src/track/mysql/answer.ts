import { hash } from 'node:crypto';
import { LARGEST_RESULT, type Recording } from '../reuse/results.js';
import type { Packet, PacketClass } from './internals.js';

/** In bytes. */
export const HEADER = 4;
const BYTES_A_PACKET = HEADER + 8;
const BLANK = Buffer.alloc(HEADER);

/** The packets of one result set: a count, the columns, an EOF, the rows, and another EOF. */
export class Answer implements Recording {
  bytes = 0;
  #parts: Buffer[] = [];
  #data = BLANK;
  /** Where each packet starts, and where the last one ends. */
  readonly #bounds = [0];
  #firstRow: number | undefined;

  /** Call before the driver reads it. `unfit` has a warning, or is too large. */
  add(packet: Packet): 'more' | 'whole' | 'unfit' {
    const payload = packet.buffer.subarray(packet.offset, packet.end);
    this.bytes += payload.length + BYTES_A_PACKET;
    if (this.bytes > LARGEST_RESULT) return 'unfit';
    // The app may get a view of the driver's buffer, and write to it.
    this.#parts.push(BLANK, Buffer.from(payload));
    const end = (this.#bounds.at(-1) as number) + HEADER + payload.length;
    this.#bounds.push(end);
    if (!packet.isEOF()) return 'more';
    if (packet.eofWarningCount() !== 0) return 'unfit';
    if (this.#firstRow === undefined) {
      this.#firstRow = this.#bounds.length - 1;
      return 'more';
    }
    // A slice of Node's pool would keep all of that alive.
    this.#data = Buffer.allocUnsafeSlow(end);
    Buffer.concat(this.#parts).copy(this.#data);
    this.#parts = [];
    return 'whole';
  }

  /** New ones, numbered as the answer to a command of one packet. */
  packets(Class: PacketClass): Packet[] {
    const data = Buffer.from(this.#data);
    return this.#spans().map(([start, end], at) => new Class((at + 1) % 256, data, start, end));
  }

  digest(): string {
    const rows = this.#spans()
      .slice(this.#firstRow, -1)
      .map(([start, end]) => this.#data.toString('base64', start, end));
    return hash('sha256', rows.sort().join());
  }

  #spans(): [start: number, end: number][] {
    return this.#bounds.slice(1).map((end, at) => [this.#bounds[at] as number, end]);
  }
}
