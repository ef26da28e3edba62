// Holds back the bytes of a plain read, and may answer it with the messages that the server sent for
// the same bytes before. The client parses those as ever, so each caller gets its own rows, by its
// own row mode and type parsers.
import { hash } from 'node:crypto';
import type * as Pg from 'pg';
import type { Execution } from '../database.js';
import { LARGEST_RESULT, type Recording, type Results } from '../reuse/results.js';
import type { PgCatalog } from './catalog.js';
import { SAYS_NOW } from './routines.js';
import type { PgStatement } from './statement.js';

/** What a value takes in the heap beside its text. */
const BYTES_A_VALUE = 32;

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
  parsedStatements: Record<string, string>;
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
    for (const event of ['error', 'end']) before(event, () => this.#lose());
  }

  /** Call before an idle connection is given the query. False if it has to reach the server. */
  hold({ name, rows, binary }: QueryConfig): boolean {
    // The client would believe that the server knows the name.
    const isPrepared = !name || this.wire.parsedStatements[name] !== undefined;
    if (!isPrepared || rows || binary || this.#held) return false;
    this.#held = [];
    return true;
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
    const send = () => void (this.#isLost || bytes.length === 0 || this.wire._send(bytes));
    if (!run || settings === undefined || !shape?.isRepeatable || bytes.length === 0) return send();
    const sent = bytes.toString('latin1');
    if (!this.results.allows(shape.tables) || SAYS_NOW.test(sent)) return send();
    const key = hash('sha256', JSON.stringify([settings, run.statement.text]) + sent, 'base64');
    this.results.answer<Answer>({
      key,
      shape,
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
    if (this.#isLost) return;
    if (description) wire.emit('rowDescription', withOwnFields(description));
    for (const row of rows) wire.emit('dataRow', row);
    wire.emit('commandComplete', completion);
    wire.emit('readyForQuery', { name: 'readyForQuery', length: 5, status: 'I' });
  }
}
