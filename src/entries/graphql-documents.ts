// The GraphQL documents that this app's clients send, for all processes to know. An entry's key
// holds its document, so a wrong one here can cost a hit and never gives a wrong response.
import { hash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { growingLru } from '../config/lru.js';
import { hashable } from '../config/text-bytes.js';
import { MAX_DOCUMENT } from '../graphql/document.js';
import { NAME_HEADER, type Operation } from '../graphql/request.js';
import type { Keyring } from './keyring.js';
import type { Notes } from './notes.js';

const KEEP_MS = 6 * 3_600_000;
const RENEW_MS = 600_000;
/** New documents that one process stores within `RENEW_MS`. */
const MAX_NEW = 500;
const MAX_SENDERS = 12;

/** Who last sent an operation with which document, oldest first. */
type Senders = { sender: string; id: string; method: string; named?: boolean }[];

type Client = { headers: Record<string, unknown>; ip: string | undefined };

export class GraphQLDocuments {
  /** By SHA-256, as persisted queries are. */
  readonly #texts = new LRUCache<string, string>({
    maxSize: 4 * 2 ** 20,
    sizeCalculation: (text) => 100 + text.length,
  });
  readonly #stored = new LRUCache<string, true>({
    max: MAX_NEW + 1,
    ttl: RENEW_MS,
    ttlAutopurge: true,
  });
  readonly #noted = growingLru<true>(20_000, RENEW_MS);

  constructor(
    private readonly notes: Notes,
    private readonly keyring: Keyring,
  ) {}

  /** Never rejects. */
  async text(id: string): Promise<string | undefined> {
    const text = this.#texts.get(id) ?? (await this.notes.read<string>(`document ${id}`));
    if (text !== undefined) this.#texts.set(id, text);
    return text;
  }

  /** Resolves with the document's id, unless there is no room for it. Never rejects. */
  async keep(document: string): Promise<string | undefined> {
    if (document.length > MAX_DOCUMENT) return undefined;
    const id = hash('sha256', hashable(document));
    this.#texts.set(id, document);
    if (this.#stored.has(id)) return id;
    if (this.#stored.size >= MAX_NEW) return undefined;
    this.#stored.set(id, true);
    await this.notes.write(`document ${id}`, document, KEEP_MS);
    return id;
  }

  /** Notes that a client has sent a query. Never rejects. */
  async note(path: string, { name, document, method }: Operation, client: Client): Promise<void> {
    if (name === undefined || document === undefined) return;
    const [topic, sender] = [topicOf(path, name), this.#senderOf(client)];
    const mark = hash('sha1', `${topic} ${sender} ${method} ${document}`);
    if (this.#noted.has(mark)) return;
    this.#noted.set(mark, true);
    const [id, before = []] = await Promise.all([
      this.keep(document),
      this.notes.read<Senders>(topic),
    ]);
    if (id === undefined) return;
    const latest = { sender, id, method, named: NAME_HEADER in client.headers };
    const senders = [...before.filter((one) => one.sender !== sender), latest];
    await this.notes.write(topic, senders.slice(-MAX_SENDERS), KEEP_MS);
  }

  /** What this client last sent for an operation, or else what most others did. Never rejects. */
  async find(
    path: string,
    name: string,
    client: Client,
  ): Promise<{ document: string; method: string; named?: boolean } | undefined> {
    const senders = (await this.notes.read<Senders>(topicOf(path, name))) ?? [];
    const own = this.#senderOf(client);
    const votes = ({ id, sender }: Senders[number]) =>
      sender === own ? MAX_SENDERS + 1 : senders.filter((other) => other.id === id).length;
    const [best] = senders.toSorted((a, b) => votes(b) - votes(a));
    const document = best && (await this.text(best.id));
    return best && document !== undefined ? { ...best, document } : undefined;
  }

  #senderOf({ headers, ip }: Client): string {
    return this.keyring.newest.name(
      `sender ${JSON.stringify(headers.authorization ?? headers.cookie ?? ip)}`,
    );
  }
}

const topicOf = (path: string, name: string) =>
  `operation ${path.toLowerCase().replace(/\/$/, '')} ${name}`;
