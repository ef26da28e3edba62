// Holds back the bytes of a plain read, and may answer it with the messages that the server sent for
// the same bytes before. The client parses those as ever, so each caller gets its own rows, by its
// own row mode and type parsers.
import { hash } from 'node:crypto';
import type { Socket } from 'node:net';
import type * as Pg from 'pg';
import type { Execution } from '../database.js';
import { LARGEST_RESULT, type Recording, type Results } from '../reuse/results.js';
import type { PgCatalog } from './catalog.js';
import { SAYS_NOW } from './words.js';
import type { PgStatement } from './statement.js';

/** What a value takes in the heap beside its text. */
const BYTES_A_VALUE = 32;
const PARSE = 'P'.charCodeAt(0);

interface Message {
  length: number;
  fields: unknown[];
}

/** The members of a `Query` that decide how it is sent. */
export interface QueryConfig {
  name?: string;
  rows?: number;
  binary?: boolean;
}

export type Wire = Pg.Connection & {
  _send(bytes: Buffer): unknown;
};

const copyOf = <T extends object>(object: T): T =>
  Object.assign(Object.create(Object.getPrototypeOf(object) as object) as T, object);

const withOwnFields = (description: Message): Message =>
  Object.assign(copyOf(description), {
    fields: description.fields.map((f) => copyOf(f as object)),
  });

class Answer implements Recording {
  bytes = 0;
  description: Message | undefined;
  readonly rows: Message[] = [];
  completion: object | undefined;

  digest(): string {
    return hash(
      'sha256',
      this.rows
        .map(({ fields }) => JSON.stringify(fields))
        .sort()
        .join(),
    );
  }
}

/** One connection's part in `reuse`. */
export class Reuse {
  #held: Buffer[] | undefined;
  #recording: { answer: Answer; done(answer: Answer | undefined): void } | undefined;
  #isLost = false;
  /** The client waits for an answer to something that the server has not been sent. */
  #isUnsent = false;
  #name = '';
  /** The types that named statements declare for their parameters. Those are sent only once. */
  readonly #types = new Map<string, unknown[]>();

  constructor(
    private readonly wire: Wire,
    private readonly results: Results,
  ) {
    // These go on once the engine has closed, since a read may still be held, or be waited for.
    const before = (event: string, listener: (message: Message) => void) =>
      wire.prependListener(event, listener);
    before('rowDescription', (description) => {
      if (this.#recording) this.#recording.answer.description = withOwnFields(description);
      this.#count(description);
    });
    before('dataRow', (row) => {
      this.#recording?.answer.rows.push(row);
      this.#count(row);
    });
    before('commandComplete', (completion) => {
      if (this.#recording) this.#recording.answer.completion = completion;
    });
    before('readyForQuery', () => this.#end(true));
    for (const event of ['errorMessage', 'notice']) before(event, () => this.#end(false));
    // One that answers no query, as at a shutdown, fails the query that is held.
    before('errorMessage', () => this.#isUnsent && this.#lose());
    for (const event of ['error', 'end']) before(event, () => this.#lose());
  }

  /** Call before an idle connection is given the query. False if it has to reach the server. */
  hold({ name, rows, binary }: QueryConfig): boolean {
    if (rows || binary || this.#held) return false;
    this.#name = name ?? '';
    this.#isUnsent = true;
    this.#held = [];
    return true;
  }

  notePrepared(name: string, types: unknown): void {
    if (Array.isArray(types)) this.#types.set(name, Array.from(types));
    else this.#types.delete(name);
  }

  /** True if it keeps them. */
  takes(bytes: Buffer): boolean {
    return this.#held?.push(bytes) !== undefined;
  }

  /** `settings` is undefined unless `run` may be reused. */
  release(
    run: (Execution<PgCatalog> & { statement: PgStatement }) | undefined,
    settings: string | undefined,
  ): void {
    const bytes = Buffer.concat(this.#held ?? []);
    this.#held = undefined;
    const { catalog } = run?.source ?? {};
    const shape = run?.statement.planIn(catalog);
    const send = () => {
      this.#isUnsent = false;
      if (!this.#isLost && bytes.length > 0) this.wire._send(bytes);
    };
    if (!run || settings === undefined || !shape?.isRepeatable || bytes.length === 0) return send();
    // The client believes from now on that the server knows the name, so this one has to get there.
    const mustRun = !!this.#name && bytes[0] === PARSE;
    const sent = bytes.toString('latin1', mustRun ? 1 + bytes.readInt32BE(1) : 0);
    const saysNow =
      SAYS_NOW.test(sent) || (!!this.#name && SAYS_NOW.test(run.statement.text ?? ''));
    if (saysNow || !this.results.allows(shape.tables)) return send();
    // With a stream of the app's own, the login does not say which server this is.
    const { remoteAddress, remotePort } = this.wire.stream as Partial<Socket>;
    const types = this.#types.get(this.#name);
    const context = [remoteAddress, remotePort, settings, run.statement.text, types];
    const key = hash('sha256', JSON.stringify(context) + sent, 'base64');
    this.results.answer<Answer>({
      key,
      shape,
      mustRun,
      execution: run,
      send: (done) => {
        if (this.#isLost) return done?.(undefined);
        this.#recording = done && { answer: new Answer(), done };
        send();
      },
      replay: (answer) => this.#replay(answer),
    });
  }

  /** Without `isWhole`, the answer has something that cannot be given again, such as an error. */
  #end(isWhole: boolean): void {
    const recording = this.#recording;
    this.#recording = undefined;
    recording?.done(isWhole && recording.answer.completion ? recording.answer : undefined);
  }

  /** The client has failed the query that is held. */
  #lose(): void {
    this.#isLost = true;
    this.#end(false);
  }

  #count({ length, fields }: Message): void {
    const answer = this.#recording?.answer;
    if (!answer) return;
    answer.bytes += length + BYTES_A_VALUE * (fields.length + 2);
    if (answer.bytes > LARGEST_RESULT) this.#end(false);
  }

  #replay({ description, rows, completion }: Answer): void {
    const { wire } = this;
    this.#isUnsent = false;
    if (this.#isLost) return;
    if (description) wire.emit('rowDescription', withOwnFields(description));
    for (const row of rows) wire.emit('dataRow', row);
    wire.emit('commandComplete', completion);
    wire.emit('readyForQuery', { name: 'readyForQuery', length: 5, status: 'I' });
  }
}
