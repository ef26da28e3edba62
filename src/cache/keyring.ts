import { createCipheriv, createDecipheriv, createHmac, hash, randomBytes } from 'node:crypto';
import { Memo } from './memo.js';

// A sealed record is: format (1 byte), salt (12), counter (6), AES-256-GCM ciphertext, tag (16).
// Each process draws a salt, derives its own key from it and counts its nonces, so no amount of
// traffic can repeat a nonce under one key.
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
  readonly #keys = new Memo<Buffer>(500);
  readonly #names = new Memo<string>(2000);
  readonly #lists = new Memo<string[]>(5000);

  constructor(secret: string) {
    this.#pepper = derive(secret, 'forefetch names').toString('base64url');
    this.#master = derive(secret, 'forefetch records');
  }

  /** A keyed hash. Cutting SHA-256 to 132 bits rules out length extension, so HMAC is not needed. */
  name(text: string): string {
    return hash('sha256', this.#pepper + text, 'base64url').slice(0, 22);
  }

  /** `name`, remembered: for text that recurs and holds no credential. */
  commonName(text: string): string {
    return text.length > 200 ? this.name(text) : this.#names.get(text, () => this.name(text));
  }

  /** Keeps a list of names under `id`, which is a name too: no credential stays in memory. */
  remembered(id: string, make: () => string[]): readonly string[] {
    return this.#lists.get(id, make);
  }

  keyFor(record: Buffer): Buffer {
    const id = record.toString('latin1', 1, SALT_END);
    return this.#keys.get(id, () => derive(this.#master, record.subarray(1, SALT_END)));
  }
}

export class Keyring {
  readonly secrets: readonly [Secret, ...Secret[]];
  readonly newest: Secret;
  readonly #header = Buffer.concat([Buffer.of(FORMAT), randomBytes(SALT_END - 1), Buffer.alloc(6)]);
  #sealed = 0;

  /** Without secrets, records can be opened by this keyring alone. */
  constructor([newest = randomBytes(32).toString('hex'), ...older]: readonly string[] = []) {
    this.newest = new Secret(newest);
    this.secrets = [this.newest, ...older.map((secret) => new Secret(secret))];
  }

  /** Encrypts `plain` so that it opens only under the same `place`. */
  seal(plain: Buffer | string, place: string): Buffer {
    const header = this.#header;
    header.writeUIntBE(this.#sealed++, SALT_END, HEADER - SALT_END);
    const cipher = createCipheriv('aes-256-gcm', this.newest.keyFor(header), nonceOf(header));
    cipher.setAAD(Buffer.from(place));
    const text = typeof plain === 'string' ? cipher.update(plain, 'utf8') : cipher.update(plain);
    return Buffer.concat([header, text, cipher.final(), cipher.getAuthTag()]);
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
