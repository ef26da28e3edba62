// Entry format 1: a sealed head (JSON) and a body, compressed and sealed on its own so that a
// refresh can leave it in place. A large body is cut into parts, each stored under its own name.
import { hash } from 'node:crypto';
import type { Store } from '../backends/store.js';
import type { ResponseHead } from './cacheability.js';
import { deflate, type Codec } from './codec.js';
import type { Hole } from './holes.js';
import type { Keyring } from './keyring.js';

const PART_SIZE = 256 * 1024;

/** What is known about a stored response. Times are the store's. */
export interface EntryHead extends ResponseHead {
  /** The request headers that must match, with their values. */
  variant: [name: string, value: string][];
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
  handlerMs: number;
  /** Where replacers put live values: the offset in the body, and the replacer's name. */
  holes?: Hole[] | undefined;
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
  /** One for each part; a single part is stored with the head. */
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
    private readonly codec: Codec = deflate,
  ) {}

  /** Also stores the parts of a large body, for `ttl`; those already there are not sent again. */
  async encode(key: string, { id, stamp, head, body }: Entry, ttl: number): Promise<Encoded> {
    const { name, threshold = 1024 } = this.codec;
    const codec = body.length >= threshold ? name : undefined;
    const digestOf = (part: Buffer) =>
      this.keyring.newest.name(`body ${key} ${codec} ${hash('sha256', part, 'base64')}`);
    const pack = async (part: Buffer, digest: string) =>
      this.keyring.seal(codec === undefined ? part : await this.codec.encode(part), digest);

    const large = body.length > PART_SIZE;
    const digests = large ? [] : [digestOf(body)];
    for (let start = 0; large && start < body.length; start += PART_SIZE) {
      const part = body.subarray(start, start + PART_SIZE);
      const digest = digestOf(part);
      digests.push(digest);
      const present = await this.store.writePart(digest, undefined, ttl);
      if (!present) await this.store.writePart(digest, await pack(part, digest), ttl);
    }

    const sealed: SealedHead = { stamp, head, layout: { size: body.length, codec, digests } };
    const digest = large ? 'parts' : (digests[0] as string);
    return {
      head: this.keyring.sealJson(sealed, `${key} ${id}`),
      digest,
      body: () => (large ? Promise.resolve(Buffer.alloc(0)) : pack(body, digest)),
    };
  }

  async decode(
    key: string,
    id: string,
    stored: { head: Buffer; body: Buffer },
  ): Promise<Entry | 'damaged' | 'unknown-codec'> {
    const sealed = this.keyring.openJson(stored.head, `${key} ${id}`) as SealedHead | undefined;
    if (!sealed) return 'damaged';
    const { size, codec: name, digests } = sealed.layout;
    const codec = name === this.codec.name ? this.codec : name === deflate.name ? deflate : null;
    if (name !== undefined && !codec) return 'unknown-codec';

    const large = digests.length > 1;
    let body: Buffer = Buffer.allocUnsafe(large ? size : 0);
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
    return { id, stamp: sealed.stamp, head: sealed.head, body };
  }
}
