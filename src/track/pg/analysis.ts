// Follows a statement into the schema: through views, policies, functions, triggers and foreign keys.
import { parseSync } from 'libpg-query';
import type { Change } from '../effects.js';
import type { Operand } from './keys.js';
import { bodyOf, isRepeatable, isSelfContained, kindOfBuiltIn } from './routines.js';
import { SAYS_NOW } from './words.js';
import type { Relation, Routine, Schema } from './schema.js';
import { readStatement } from './statements.js';

/** ORMs read these as they connect. Only a change of the schema alters them. */
const OF_TYPES = new Set(['pg_type', 'pg_range', 'pg_enum', 'pg_namespace']);

export type Operation = 'insert' | 'update' | 'delete' | 'truncate';
type Names = readonly string[] | undefined;

/** Bits of `pg_trigger.tgtype`. */
const FIRES_ON = { insert: 4, delete: 8, update: 16, truncate: 32 };
const BEFORE_ROW = 3;
const OPERATIONS = Object.keys(FIRES_ON) as Operation[];

/** Where a text of SQL comes from. */
export interface Source {
  /** The app sent it, so its parameters and literals are the statement's. */
  isOwn: boolean;
  hasDefaultPath: boolean;
  /** For a template: which literal is at each location. */
  literals?: Map<number, number> | undefined;
}

/** One mention of a table in a query. */
export class Use {
  /** Undefined stands for all. */
  tested: Set<string> | undefined = new Set();
  returned: Set<string> | undefined = new Set();
  /** No row matters unless each of these columns has one of its values. */
  readonly pinned = new Map<string, Operand[]>();
  /** The columns that WHERE pins, so that any row of the result shows a row with that value. */
  readonly required = new Set<string>();
  /** The result's name for each column that it hands out as it is. With `*`, all keep theirs. */
  readonly outputs = new Map<string, string>();
  /** An outer join merges its columns with another table's, so a value may not be its own. */
  isMerged = false;

  /** With no relations it is a subquery or the like, whose own tables are uses of their own. */
  constructor(
    readonly alias: string | undefined,
    readonly relations: readonly Relation[] = [],
  ) {}
}

/** A write by the statement itself, whose rows its values may tell. */
export interface Write {
  relation: Relation;
  kind: Exclude<Change['kind'], 'any'>;
  columns: Names;
  /** The values that a column has in those rows, before or after. Undefined if they are unknown. */
  valuesOf: (column: string) => Operand[] | undefined;
}

const ELSEWHERE: Source = { isOwn: false, hasDefaultPath: false };
/** The catalog spells its own texts for the default search path. */
const OF_CATALOG: Source = { isOwn: false, hasDefaultPath: true };

/** What a text does to its connection, beyond its transaction. */
export class SessionEffects {
  /** Each statement that sets something, under the name of what it replaces. */
  readonly settings: [name: string, statement: string][] = [];
  /** It may set something in another way. */
  isHidden = false;
  hasTransaction = false;
  makesTemporary = false;
}

export class Analysis {
  readonly onSession = new SessionEffects();
  /** False once anything but its tables and the session's settings may alter its answer. */
  isRepeatable = true;
  isQuery = false;
  readonly uses: Use[] = [];
  readonly writes: Write[] = [];
  /** Changes to rows that are not known. */
  readonly changes: Change[] = [];
  readsAll = false;
  readsSchema = false;
  changesAll: 'all' | 'schema' | undefined;
  changesSession = false;
  hasUnknownName = false;
  callsProcedure = false;
  /** Its meaning depends on what PREPARE has been given. */
  isOfSession = false;
  /** It is one statement, whose count of rows is that of its only write. */
  isCounted = false;
  statements = 0;
  readonly #done = new Set<string>();
  /** What `changesAll` was after the last volatile function. */
  #byVolatile: Analysis['changesAll'];

  constructor(
    readonly schema: Schema,
    readonly prepared: {
      get(name: string): Map<string, unknown> | undefined;
      set(name: string, queries: Map<string, unknown>): unknown;
    },
  ) {}

  giveUp(changes: 'all' | 'schema' = 'all'): void {
    this.readsAll = this.changesSession = true;
    this.onSession.isHidden ||= changes === 'all';
    if (this.changesAll !== 'schema') this.changesAll = changes;
  }

  text(text: string, source: Source): void {
    try {
      const statements = text.trim() === '' ? [] : (parseSync(text).stmts ?? []);
      if (source.isOwn) this.statements = statements.length;
      else if (SAYS_NOW.test(text)) this.isRepeatable = false;
      for (const { stmt } of statements) readStatement(this, stmt, source);
    } catch {
      this.giveUp();
    }
  }

  /** What a name may mean. One that is not the app's counts as the whole database. */
  relations(name: string, schema: string | undefined, source: Source): Relation[] {
    const isSystem = schema === 'information_schema' || (schema ?? name).startsWith('pg_');
    const found = this.schema.relations(name, schema, source.hasDefaultPath);
    if (found.length === 0 && isSystem && OF_TYPES.has(name)) this.readsSchema = true;
    else if (found.length === 0) this.readsAll = true;
    if (found.length === 0 && !isSystem) this.hasUnknownName = true;
    return found;
  }

  read(use: Use): Use {
    this.uses.push(use);
    for (const { row } of use.relations) {
      if (row.kind === 'f') this.readsAll = true;
      if (row.policies) use.tested = undefined;
      if (row.policies) this.isRepeatable = false;
      if (!this.#isNew(`read ${row.oid}`)) continue;
      if (row.definition) this.text(row.definition, OF_CATALOG);
      for (const policy of row.policies ?? []) this.text(`SELECT ${policy}`, OF_CATALOG);
    }
    return use;
  }

  /** `valuesOf` is for the statement's own target. */
  write(relation: Relation, operation: Operation, set?: Names, valuesOf?: Write['valuesOf']): void {
    const { tagName: table, row, family, isPrecise } = relation;
    if (!valuesOf && !this.#isNew(`${operation} ${row.oid} ${set?.join()}`)) return;
    if (row.kind === 'v') return this.#writeView(relation, operation);
    // An update may move a row to another partition, as a delete and an insert.
    const operations = family.length > 1 && operation === 'update' ? OPERATIONS : [operation];
    let [columns, rewritten]: [Names, Names] = [set, []];
    for (const member of family) {
      if (member.row.hasRules || member.row.kind === 'f') this.giveUp();
      for (const each of operations) rewritten = union(rewritten, this.#fire(member, each));
    }
    if (operation === 'update') {
      columns = union(set, rewritten);
      rewritten = union(rewritten, generatedFrom(relation, columns));
      columns = union(columns, rewritten);
    }
    for (const member of family)
      for (const each of operations)
        if (each === operation || each === 'delete') this.#cascade(member, each, columns);
    if (operation === 'insert' || operation === 'update') this.#evaluateDefaults(relation);

    if (!isPrecise || operation === 'truncate') this.changes.push({ table, kind: 'any' });
    else {
      const known = (column: string) =>
        rewritten && !rewritten.includes(column) ? valuesOf?.(column) : undefined;
      this.writes.push({ relation, kind: operation, columns, valuesOf: known });
      if (!valuesOf) this.isCounted = false;
    }
  }

  /** `isLocal`: its last argument is `true`. */
  call(name: string, schema: string | undefined, isLocal: boolean): void {
    const routines = this.schema.routines(name, schema);
    const isBuiltIn = (schema ?? 'pg_catalog') === 'pg_catalog' && this.schema.builtIn.has(name);
    for (const routine of routines) this.run(routine);
    const kind = isBuiltIn ? kindOfBuiltIn(name) : undefined;
    if (kind === 'reads') this.readsAll = true;
    else if (kind === 'session') this.changesSession = true;
    else if (kind === 'opaque') this.giveUp();
    if (kind === 'session' && !isLocal) this.onSession.isHidden = true;
    if (isBuiltIn && !isRepeatable(name, this.schema.builtIn.get(name))) this.isRepeatable = false;
    if (isBuiltIn || routines.length > 0) return;
    this.hasUnknownName = true;
    this.giveUp();
  }

  /** Returns the fields of NEW that it may assign; undefined for any. */
  run(routine: Routine): Names {
    if (isSelfContained(routine)) {
      this.isRepeatable &&= routine.volatility !== 'v';
      return undefined;
    }
    const body = bodyOf(routine);
    if (!this.#isNew(`call ${routine.oid}`)) return body?.assigned;
    const { changesAll, changesSession } = this;
    if (!body) this.giveUp();
    else body.analyse(this, ELSEWHERE);
    this.onSession.makesTemporary ||= !body && routine.volatility === 'v';
    // The server refuses a write in a function that is not volatile, but not in one that it calls.
    if (routine.volatility === 'v') this.#byVolatile = this.changesAll;
    else if (!this.#byVolatile) Object.assign(this, { changesAll, changesSession });
    return body?.assigned;
  }

  #isNew(step: string): boolean {
    return this.#done.size < this.#done.add(step).size;
  }

  /** Returns the columns that its triggers may rewrite; undefined for any. */
  #fire({ row }: Relation, operation: Operation): Names {
    let rewritten: Names = [];
    for (const { type, routine: oid } of row.triggers ?? []) {
      if (!(type & FIRES_ON[operation])) continue;
      this.isCounted = false;
      // One that is not listed is PostgreSQL's own, and changes only the row.
      const routine = this.schema.routinesById.get(oid);
      const assigned = routine && this.run(routine);
      if ((type & BEFORE_ROW) === BEFORE_ROW && operation !== 'delete')
        rewritten = union(rewritten, assigned);
    }
    return rewritten;
  }

  #cascade({ row }: Relation, operation: Operation, changed: Names): void {
    for (const { from, onDelete, onUpdate, columns, targets } of row.references ?? []) {
      const child = this.schema.relationsById.get(from);
      const isHit = operation === 'update' && (changed?.some((c) => targets.includes(c)) ?? true);
      const action = operation === 'delete' ? onDelete : isHit ? onUpdate : 'a';
      if (!child) continue;
      if (operation === 'truncate' || (operation === 'delete' && action === 'c'))
        this.write(child, operation);
      else if ('cnd'.includes(action)) this.write(child, 'update', columns);
    }
  }

  /** A default may call a function that writes. */
  #evaluateDefaults({ row, columns }: Relation): void {
    if (!this.#isNew(`defaults ${row.oid}`)) return;
    for (const { expression } of columns.values())
      if (expression?.includes('(')) this.text(`SELECT ${expression}`, OF_CATALOG);
  }

  /** The write goes to any of the view's tables, and to its triggers. */
  #writeView(view: Relation, operation: Operation): void {
    if (view.row.hasRules) return this.giveUp();
    this.#fire(view, operation);
    const inner = new Analysis(this.schema, this.prepared);
    inner.text(view.row.definition ?? '', OF_CATALOG);
    if (inner.readsAll) this.giveUp();
    for (const { relations } of inner.uses)
      for (const relation of relations) this.write(relation, operation);
  }
}

const union = (a: Names, b: Names): Names => a && b && [...new Set([...a, ...b])];

const generatedFrom = ({ columns }: Relation, changed: Names): Names =>
  [...columns.values()]
    .filter(({ isGenerated }) => isGenerated)
    .filter(({ expression }) => changed?.some((name) => expression?.includes(name)) ?? true)
    .map(({ name }) => name);
