// What a text of SQL reads and changes, ready for the values and the answer of each run.
import { NOTHING, type Change, type Changes, type Reads, type TableRead } from '../effects.js';
import type { Analysis, SessionEffects, Use, Write } from './analysis.js';
import { spell, valuesOf, type Arguments, type KeyType, type Operand } from './keys.js';
import type { Relation } from './schema.js';

const MAX_IDS = 1000;
/** No write names this table, so only what drops the whole database drops its readers. */
const OF_SCHEMA = { read: (): TableRead => ({ table: 'pg_catalog' }) };

export interface Answer extends Arguments {
  readonly fields: readonly { name: string }[] | undefined;
  /** As text. Undefined if they are not all there. */
  readonly rows: unknown[][] | undefined;
  /** Undefined until it has run to its end. */
  readonly rowCount: number | undefined;
}

interface Key {
  column: string;
  type: KeyType;
  operands: Operand[] | undefined;
}

/** A table of a query, for each relation that its name may mean. */
class PlannedRead {
  /** The result's names for the primary key, if it has them all. */
  readonly idFields: string[] | undefined;
  readonly whole: TableRead;
  readonly #id: Key[] | undefined;
  /** The best first. */
  readonly #keys: Key[];
  /** The columns for which a row in the result shows that there is a row with their value. */
  readonly #shown: Set<string>;

  constructor(
    use: Use,
    private readonly relation: Relation,
  ) {
    const { columns, primaryKey, isPrecise, tagName: table } = relation;
    const some = (names: Set<string> | undefined) => {
      const own = names && [...names].filter((name) => columns.has(name));
      return isPrecise && own && own.length < columns.size ? own : undefined;
    };
    const tested = some(use.tested);
    const isAll = !some(use.tested && use.returned && new Set([...use.tested, ...use.returned]));
    this.whole = { table, tested, returned: isAll ? undefined : some(use.returned) };
    const keys = isPrecise ? keysOf(relation, (name) => use.pinned.get(name)) : [];
    const rank = ({ column, type }: Key) =>
      relation.isUnique(column) ? 0 : type === 'text' ? 2 : 1;
    this.#keys = keys.filter(({ operands }) => operands).sort((a, b) => rank(a) - rank(b));
    this.#id = idOf(relation, keys);
    this.#shown = use.outputs.size > 0 ? use.required : new Set();
    const outputs = primaryKey?.map(
      ({ name }) => use.outputs.get(name) ?? (use.outputs.has('*') && name),
    );
    const isNamed = outputs?.every((name) => name !== false);
    this.idFields = isPrecise && isNamed ? outputs : undefined;
  }

  read(answer: Answer): TableRead {
    const { table, tested, returned } = this.whole;
    const seen = this.#seen(answer);
    const foundAll = (keys: Key[], count: number) =>
      seen
        ? seen.length >= count
        : count === 1 && !!answer.rowCount && keys.every(({ column }) => this.#shown.has(column));
    const ids = idsOf(this.#id, answer);
    if (ids)
      return { table, tested, returned, ids, foundAll: foundAll(this.#id ?? [], ids.length) };
    for (const each of this.#keys) {
      const values = valuesOf(each.type, each.operands, answer);
      if (!values) continue;
      const key = { column: each.column, values, isUnique: this.relation.isUnique(each.column) };
      return { table, tested, returned, key, seen, foundAll: foundAll([each], values.length) };
    }
    return { table, tested, returned, seen };
  }

  #seen({ fields, rows, rowCount }: Answer): string[] | undefined {
    const places = this.idFields?.map((name) => placeOf(fields, name));
    if (!places || !rows || rowCount === undefined || places.includes(-1)) return undefined;
    const seen = new Set<string>();
    for (const row of rows) {
      // An outer join has found no row.
      if (places.some((place) => row[place] === null)) continue;
      const parts = this.relation.primaryKey?.map(({ type }, index) =>
        spell(type as KeyType, row[places[index] as number]),
      );
      if (!parts || parts.includes(undefined)) return undefined;
      seen.add(parts.join());
    }
    return [...seen];
  }
}

/** -1 unless exactly one field has the name, as text. */
function placeOf(fields: Answer['fields'], name: string): number {
  const isIt = (field: { name: string; format?: string }) => field.name === name;
  const place = fields?.findIndex(isIt) ?? -1;
  const isText = (fields?.[place] as { format?: string } | undefined)?.format !== 'binary';
  return isText && place === fields?.findLastIndex(isIt) ? place : -1;
}

const keysOf = ({ columns }: Relation, operandsOf: Write['valuesOf']): Key[] =>
  [...columns.values()].flatMap(({ name: column, type }) =>
    type ? { column, type, operands: operandsOf(column) } : [],
  );

function idOf({ primaryKey }: Relation, keys: Key[]): Key[] | undefined {
  const id = primaryKey?.map(({ name }) => keys.find(({ column }) => column === name));
  return id?.every((key) => key?.operands) ? (id as Key[]) : undefined;
}

/** Every combination of the values of a primary key's columns. */
function idsOf(id: Key[] | undefined, given: Arguments): string[] | undefined {
  let ids: string[] | undefined;
  for (const { type, operands } of id ?? NOTHING) {
    const values = valuesOf(type, operands, given);
    if (!values || (ids?.length ?? 1) * values.length > MAX_IDS) return undefined;
    ids = ids ? ids.flatMap((start) => values.map((value) => `${start},${value}`)) : values;
  }
  return ids;
}

function plannedChange({ relation, kind, columns, valuesOf: operandsOf }: Write) {
  const { tagName: table } = relation;
  const all = keysOf(relation, operandsOf);
  const id = idOf(relation, all);
  return (given: Arguments): Change => {
    const ids = idsOf(id, given);
    if (ids && kind !== 'insert') return { table, kind, columns, ids };
    const keys = all.map(
      ({ column, type, operands }) => [column, valuesOf(type, operands, given)] as const,
    );
    return { table, kind, columns, ids, keys };
  };
}

export class Plan {
  readonly changesSession: boolean;
  readonly hasUnknownName: boolean;
  readonly isOfSession: boolean;
  readonly onSession: SessionEffects;
  /** It is one plain read, and gives the same answer until one of its `tables` changes. */
  readonly isRepeatable: boolean;
  readonly tables: readonly TableRead[];
  /** Part of its work may stay though it fails. */
  readonly mayCommitWithin: boolean;
  readonly #reads: Pick<PlannedRead, 'read'>[] | 'all';
  readonly #writes: ((given: Arguments) => Change)[];
  readonly #changes: Changes;
  readonly #isCounted: boolean;
  readonly #idFields: string[];

  constructor(analysis: Analysis) {
    this.changesSession = analysis.changesSession;
    this.hasUnknownName = analysis.hasUnknownName;
    this.isOfSession = analysis.isOfSession;
    this.mayCommitWithin = analysis.callsProcedure || analysis.changesAll !== undefined;
    const reads = analysis.uses.flatMap((use) =>
      use.relations.flatMap((relation) =>
        relation.row.kind === 'v' ? [] : new PlannedRead(use, relation),
      ),
    );
    this.#reads = analysis.readsAll ? 'all' : analysis.readsSchema ? [...reads, OF_SCHEMA] : reads;
    this.onSession = analysis.onSession;
    this.tables = reads.map(({ whole }) => whole);
    const isPlain = !analysis.readsAll && !analysis.readsSchema && !analysis.changesAll;
    const writes = analysis.writes.length + analysis.changes.length > 0;
    this.isRepeatable = analysis.isQuery && analysis.isRepeatable && isPlain && !writes;
    this.#idFields = reads.flatMap(({ idFields }) => idFields ?? []);
    this.#writes = analysis.writes.map(plannedChange);
    this.#changes = analysis.changesAll ?? analysis.changes;
    this.#isCounted = analysis.isCounted;
  }

  reads(answer: Answer): Reads {
    return this.#reads === 'all' ? 'all' : this.#reads.map((read) => read.read(answer));
  }

  changes(answer: Answer): Changes {
    const others = this.#changes;
    if (typeof others === 'string' || this.#writes.length === 0) return others;
    const own = this.#writes.map((write) => write(answer));
    const metNoRow = this.#isCounted && answer.rowCount === 0;
    return [...(metNoRow ? own.map((change) => ({ ...change, ids: NOTHING })) : own), ...others];
  }

  /** The answer's rows with only their primary keys, so that the rest can be freed. */
  narrow({ fields, rows }: Answer): unknown[][] | undefined {
    if (this.#idFields.length === 0) return undefined;
    const places = this.#idFields.map((name) => placeOf(fields, name)).filter((at) => at >= 0);
    return rows?.map((row) => {
      const kept: unknown[] = [];
      for (const place of places) kept[place] = row[place];
      return kept;
    });
  }
}
