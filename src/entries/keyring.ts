import { createCipheriv, createDecipheriv, createHmac, hash, randomBytes } from 'node:crypto';
import { uniqueId } from '../config/ids.js';
import { Memo } from '../config/memo.js';
import { hashable } from '../config/text-bytes.js';

// A sealed record is: format (1 byte), salt (12), 6 more bytes, AES-256-GCM ciphertext, tag (16).
// The key is derived from the salt, and the nonce is the header's last 12 bytes. Those 18 bytes are
// a keyed hash of the record itself. A counter or a random generator would repeat in two processes
// that resume from one memory image; this differs whenever the records do.
const FORMAT = 1;
const SALT_END = 13;
const HEADER = 19;
const TAG = 16;

const derive = (secret: string | Buffer, purpose: string | Buffer) =>
  createHmac('sha256', secret).update(purpose).digest();

/** One secret: it turns text into key names, and derives the keys that seal records. */
export class Secret {
  readonly #pepper: string;
  readonly #master: Buffer;
  readonly #headerKey: Buffer;
  readonly #names = new Memo<string>(2000);
  readonly #lists = new Memo<string[]>(5000);

  constructor(secret: string) {
    this.#pepper = derive(secret, 'forefetch names').toString('base64url');
    this.#master = derive(secret, 'forefetch records');
    this.#headerKey = derive(secret, 'forefetch headers');
  }

  /** A keyed hash. Cutting SHA-256 to 132 bits rules out length extension, so HMAC is not needed. */
  name(text: string): string {
    return hash('sha256', hashable(this.#pepper + text), 'base64url').slice(0, 22);
  }

  /** `name`, remembered: for text that recurs and holds no credential. */
  commonName(text: string): string {
    return text.length > 200 ? this.name(text) : this.#names.get(text, () => this.name(text));
  }

  /** Keeps a list of names under `id`, which is a name too: no credential stays in memory. */
  remembered(id: string, make: () => string[]): readonly string[] {
    return this.#lists.get(id, make);
  }

  /** The unique id keeps it from showing that two records are equal. */
  headerFor(plain: Buffer, place: string): Buffer {
    const hmac = createHmac('sha256', this.#headerKey);
    const digest = hmac.update(`${uniqueId()} ${place.length} ${place}`).update(plain).digest();
    digest[0] = FORMAT;
    return digest.subarray(0, HEADER);
  }

  keyFor(record: Buffer): Buffer {
    return derive(this.#master, record.subarray(1, SALT_END));
  }
}

export class Keyring {
  readonly secrets: readonly [Secret, ...Secret[]];
  readonly newest: Secret;

  /** Without secrets, records can be opened by this keyring alone. */
  constructor([newest = randomBytes(32).toString('hex'), ...older]: readonly string[] = []) {
    this.newest = new Secret(newest);
    this.secrets = [this.newest, ...older.map((secret) => new Secret(secret))];
  }

  /** Encrypts `plain` so that it opens only under the same `place`. */
  seal(plain: Buffer | string, place: string): Buffer {
    const bytes = typeof plain === 'string' ? Buffer.from(plain) : plain;
    const header = this.newest.headerFor(bytes, place);
    const cipher = createCipheriv('aes-256-gcm', this.newest.keyFor(header), nonceOf(header));
    cipher.setAAD(Buffer.from(place));
    return Buffer.concat([header, cipher.update(bytes), cipher.final(), cipher.getAuthTag()]);
  }

  /** Undefined when the record is damaged, was moved, or was sealed with an unknown secret. */
  open(record: Buffer, place: string): Buffer | undefined {
    if (record.length < HEADER + TAG || record[0] !== FORMAT) return undefined;
    for (const secret of this.secrets) {
      const decipher = createDecipheriv('aes-256-gcm', secret.keyFor(record), nonceOf(record));
      decipher.setAAD(Buffer.from(place));
      decipher.setAuthTag(record.subarray(-TAG));
      const plain = decipher.update(record.subarray(HEADER, -TAG));
      try {
        decipher.final();
        return plain;
      } catch {
        // An older secret may fit.
      }
    }
    return undefined;
  }

  sealJson(value: unknown, place: string): Buffer {
    return this.seal(JSON.stringify(value), place);
  }

  openJson(record: Buffer, place: string): unknown {
    const plain = this.open(record, place);
    return plain && JSON.parse(plain.toString());
  }
}

const nonceOf = (record: Buffer) => record.subarray(HEADER - 12, HEADER);
