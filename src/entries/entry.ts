// Entry format 1: a sealed head (JSON) and a body, compressed and sealed on its own so that a
// refresh can leave it in place. A large body is cut into parts, each stored under its own name.
// A small single-use entry has no refresh, so its body follows the head, after a newline, in one seal.
// Format 2 adds late tags. Its layout names a codec that no release has, so that one which knows
// only format 1 leaves it alone on any store.
import { hash } from 'node:crypto';
import type { Store } from '../backends/store.js';
import type { ResponseHead } from '../http/response.js';
import { brotli, type Codec } from './codec.js';
import type { Placeholder } from './placeholders.js';
import type { Keyring } from './keyring.js';

const PART_SIZE = 256 * 1024;
const FORMAT_2 = '(format 2)';
const nothing = () => Promise.resolve(Buffer.alloc(0));

/** What is known about a stored response. Times are the store's. */
export interface EntryHead extends ResponseHead {
  /** What a request must agree in, with the values; see `variant.ts`. */
  variant: [name: string, value: string][];
  /** Absent in entries of a release that did not watch what the app read. */
  watched?: true;
  storedAt: number;
  freshUntil: number;
  usableUntil: number;
  /** Later than `usableUntil` when the entry is kept to stand in for a failing handler. */
  keptUntil: number;
  once: boolean;
  /** A poller is owed this response, however late it comes for it. */
  awaited?: boolean | undefined;
  rule: string | undefined;
  target?: number | undefined;
  item?: number | undefined;
  overShare?: boolean | undefined;
  chained?: boolean | undefined;
  handlerMs: number;
  /** With `track`: how many the handler made. */
  queries?: number | undefined;
  /** Where replacers put live values: the offset in the body, and the replacer's name. */
  holes?: Placeholder[] | undefined;
  /** Tags that were named after its claim, their tokens, and the stamp that those had. */
  late?: { tags: readonly string[]; tokens: string[]; stamp: string } | undefined;
}

export interface Entry {
  /** The id of the claim that stored it. */
  id: string;
  stamp: string;
  head: EntryHead;
  body: Buffer;
}

interface Layout {
  size: number;
  codec: string | undefined;
  /** In format 2: the real codec. */
  inner?: string | undefined;
  /** One for each part; a single part is stored beside the head. None if the body is within it. */
  digests: string[];
}

interface SealedHead {
  stamp: string;
  head: EntryHead;
  layout: Layout;
}

export interface Encoded {
  head: Buffer;
  digest: string;
  body(): Promise<Buffer>;
}

export class EntryFormat {
  constructor(
    private readonly keyring: Keyring,
    private readonly store: Pick<Store, 'readPart' | 'writePart'>,
    private readonly codec: Codec = brotli,
  ) {}

  /** Also stores the parts of a large body, for `ttl`; those already there are not sent again. */
  async encode(key: string, { id, stamp, head, body }: Entry, ttl: number): Promise<Encoded> {
    const { name, threshold = 1024 } = this.codec;
    const codec = body.length >= threshold ? name : undefined;
    const digestOf = (part: Buffer) =>
      this.keyring.newest.name(`body ${key} ${codec} ${hash('sha256', part, 'base64')}`);
    const squeeze = (part: Buffer) => (codec === undefined ? part : this.codec.encode(part));
    const pack = async (part: Buffer, digest: string) =>
      this.keyring.seal(await squeeze(part), digest);

    const naming = head.late ? { codec: FORMAT_2, inner: codec } : { codec };
    const large = body.length > PART_SIZE;
    if (head.once && !large) {
      const sealed: SealedHead = {
        stamp,
        head,
        layout: { size: body.length, ...naming, digests: [] },
      };
      const whole = Buffer.concat([
        Buffer.from(`${JSON.stringify(sealed)}\n`),
        await squeeze(body),
      ]);
      return { head: this.keyring.seal(whole, `${key} ${id}`), digest: id, body: nothing };
    }
    const digests = large ? [] : [digestOf(body)];
    for (let start = 0; large && start < body.length; start += PART_SIZE) {
      const part = body.subarray(start, start + PART_SIZE);
      const digest = digestOf(part);
      digests.push(digest);
      const present = await this.store.writePart(digest, undefined, ttl);
      if (!present) await this.store.writePart(digest, await pack(part, digest), ttl);
    }

    const sealed: SealedHead = { stamp, head, layout: { size: body.length, ...naming, digests } };
    const digest = large ? 'parts' : (digests[0] as string);
    return {
      head: this.keyring.sealJson(sealed, `${key} ${id}`),
      digest,
      body: () => (large ? nothing() : pack(body, digest)),
    };
  }

  async decode(
    key: string,
    id: string,
    stored: { head: Buffer; body: Buffer },
  ): Promise<Entry | 'damaged' | 'unknown-codec'> {
    const opened = this.keyring.open(stored.head, `${key} ${id}`);
    if (!opened) return 'damaged';
    const newline = opened.indexOf(10);
    const sealed = JSON.parse(
      opened.toString('utf8', 0, newline < 0 ? undefined : newline),
    ) as SealedHead;
    const { size, codec: outer, inner, digests } = sealed.layout;
    const name = outer === FORMAT_2 ? inner : outer;
    const codec = name === this.codec.name ? this.codec : name === brotli.name ? brotli : null;
    if (name !== undefined && !codec) return 'unknown-codec';

    const large = digests.length > 1;
    let body: Buffer = large ? Buffer.allocUnsafe(size) : opened.subarray(newline + 1);
    if (digests.length === 0 && codec && name !== undefined) body = await codec.decode(body, size);
    for (const [index, digest] of digests.entries()) {
      const record = large ? await this.store.readPart(digest) : stored.body;
      const packed = record && this.keyring.open(record, digest);
      const length = Math.min(PART_SIZE, size - index * PART_SIZE);
      const part = packed && name !== undefined ? await codec?.decode(packed, length) : packed;
      if (part?.length !== length) {
        // Or the next fill would find the damaged part present, and keep it.
        if (large && record) await this.store.writePart(digest, Buffer.alloc(0), 1);
        return 'damaged';
      }
      if (large) part.copy(body, index * PART_SIZE);
      else body = part;
    }
    return body.length === size ? { id, stamp: sealed.stamp, head: sealed.head, body } : 'damaged';
  }
}
