// Follows names into the schema: through views, triggers, stored routines and foreign keys.
import type { Change, Changes, Reads } from '../effects.js';
import { isRepeatable } from './repeatable.js';
import type { Schema } from './schema.js';
import { templateOf, unquoted, wordsOf } from './template.js';

export type Operation = 'insert' | 'update' | 'delete';
export const OPERATIONS: readonly Operation[] = ['insert', 'update', 'delete'];

const WRITES = new Set([...OPERATIONS, 'replace', 'truncate']);
export const DEFINES = new Set(['create', 'alter', 'drop', 'rename', 'import', 'grant', 'revoke']);
const SETS_COLUMNS =
  /\bupdate\s+[\w`.]+\s+set\b|\bset\s+new\.(?![^;]*,\s*[\w@.`]+(?<!new\.\w+)\s*:?=)/g;
const MAY_SET = /\b(set|temporary|execute)\b/;

/** What a text reads and changes, as it is gathered. */
export class Analysis {
  readsAll = false;
  changesAll = false;
  changesSchema = false;
  hasNonTransactional = false;
  /** It names something that the schema lacks. */
  hasUnknown = false;
  /** A view that it reads may answer differently from the same rows. */
  hasUnrepeatable = false;
  /** A stored program that it runs may alter the connection's settings, or make a temporary table. */
  maySet = false;
  readonly #reads = new Set<string>();
  readonly #changes: Change[] = [];
  readonly #followed = new Set<string>();

  constructor(private readonly schema: Schema) {}

  get reads(): Reads {
    return this.readsAll ? 'all' : [...this.#reads].map((table) => ({ table }));
  }

  get changes(): Changes {
    return this.changesSchema ? 'schema' : this.changesAll ? 'all' : this.#changes;
  }

  giveUp(): void {
    this.readsAll = this.changesAll = true;
  }

  read(name: string): void {
    if (this.#reads.has(name)) return;
    this.#reads.add(name);
    const table = this.schema.tables.get(name);
    this.hasUnknown ||= !table;
    this.readsAll ||= !table || table.isProxy;
    for (const view of table?.views ?? []) {
      const template = templateOf(view) ?? '';
      const words = wordsOf(template);
      this.hasUnrepeatable ||= !isRepeatable(template, this.schema);
      this.readsAll ||= words.length === 0;
      this.readNamed(words);
      this.call(words);
      // A view may read a table that the login does not see.
      this.readsAll ||= this.#tablesAfterKeywords(words).some(
        (each) => !this.schema.tables.has(each),
      );
    }
  }

  /** Reads every table that one of the words could be. */
  readNamed(words: string[]): void {
    for (const name of this.#tablesAmong(words)) this.read(name);
  }

  write(name: string, operation: Operation, given?: readonly string[]): void {
    if (!this.#isNew(`${operation} ${name} ${given?.join() ?? '*'}`)) return;
    const table = this.schema.tables.get(name);
    this.hasUnknown ||= !table;
    if (!table || table.isProxy || !this.schema.showsTriggers) return this.giveUp();
    this.hasNonTransactional ||= table.isNonTransactional;
    const triggers = table.triggers.filter(({ event }) => event === operation);
    // A trigger may set any column of the row.
    const columns = given && triggers.length === 0 ? [...given, ...table.computed] : undefined;
    this.#changes.push(
      columns ? { table: name, kind: 'update', columns } : { table: name, kind: 'any' },
    );
    for (const { body } of triggers) this.#run(body);
    for (const view of table.views) {
      const bases = this.#tablesAmong(wordsOf(templateOf(view) ?? ''));
      if (bases.length === 0) this.giveUp();
      for (const base of bases) this.write(base, operation);
    }
    const movesKey = columns?.some((column) => table.referenced.includes(column)) ?? true;
    if (operation === 'insert' || !movesKey) return;
    for (const child of table.children) {
      const rule = operation === 'delete' ? child.onDelete : child.onUpdate;
      if (rule === 'cascade') this.write(child.table, operation);
      else if (rule.startsWith('set')) this.write(child.table, 'update');
    }
  }

  /** Follows the stored routines that the words call. Any other plain name is a built-in function. */
  call(words: string[]): void {
    for (const [at, word] of words.entries()) {
      const start = words[at - 1] === '.' ? at - 2 : at;
      const before = words[start - 1] ?? '';
      if (words[at + 1] === '.' || (words[at + 1] !== '(' && before !== 'call')) continue;
      const name = unquoted(word);
      const bodies = this.schema.routines.get(name);
      if (bodies) {
        if (this.#isNew(`call ${name}`)) for (const body of bodies) this.#run(body);
      } else if (
        before === 'call' ||
        ((start < at || name !== word) &&
          !this.schema.tables.has(name) &&
          !['with', 'recursive', 'as'].includes(before))
      ) {
        this.hasUnknown = this.maySet = true;
        this.giveUp();
      }
    }
  }

  /** The parser does not know stored programs, so a statement of one may touch any table that it names. */
  #run(body: string): void {
    const template = templateOf(body);
    // The server shows a body without its escapes, so a quote in a literal may seem to end it.
    if (!template || /\?\w/.test(template)) {
      this.maySet = true;
      return this.giveUp();
    }
    this.maySet ||= MAY_SET.test(template.replace(SETS_COLUMNS, ''));
    const all = wordsOf(template);
    this.call(all);
    for (let start = 0, end; start < all.length; start = end + 1) {
      end = all.indexOf(';', start);
      if (end < 0) end = all.length;
      const words = all.slice(start, end);
      if (words.includes('execute')) this.giveUp();
      if (words.some((word) => DEFINES.has(word)) && !words.includes('temporary'))
        this.changesSchema = true;
      this.readNamed(words);
      const named = this.#tablesAfterKeywords(words);
      this.readsAll ||= named.some((name) => !this.schema.tables.has(name));
      const writes = words.some(
        (word, at) => WRITES.has(word) && words[at + 1] !== '(' && words[at - 1] !== 'for',
      );
      if (!writes) continue;
      const tables = this.#tablesAmong(words);
      if (tables.length === 0) this.giveUp();
      for (const name of tables) for (const operation of OPERATIONS) this.write(name, operation);
    }
  }

  #tablesAmong(words: string[]): string[] {
    return words.map(unquoted).filter((name) => this.schema.tables.has(name));
  }

  #tablesAfterKeywords(words: string[]): string[] {
    return words.flatMap((word, at) => {
      if (word !== 'from' && word !== 'join') return [];
      while (words[at + 1] === '(') at += 1;
      const name = words[words[at + 2] === '.' ? at + 3 : at + 1] ?? '?';
      return ['select', 'lateral', 'json_table', 'dual', '?'].includes(name) ? [] : unquoted(name);
    });
  }

  #isNew(key: string): boolean {
    return this.#followed.size < this.#followed.add(key).size;
  }
}
