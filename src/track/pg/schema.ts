// A database's tables and functions, as the catalog lists them.
import type { KeyType } from './keys.js';

export interface Column {
  name: string;
  type: KeyType | null;
  /** Its default, or what generates it. */
  expression: string | null;
  isGenerated: boolean;
  hasDefault: boolean;
}

/** A foreign key, at the table that it points to. */
export interface Reference {
  from: number;
  onDelete: string;
  onUpdate: string;
  columns: string[];
  targets: string[];
}

interface RelationRow {
  oid: number;
  schema: string;
  name: string;
  /** Table, partitioned table, view, materialized view or foreign table. */
  kind: 'r' | 'p' | 'v' | 'm' | 'f';
  isVisible: boolean;
  columns: Column[] | null;
  uniques: { isPrimary: boolean; columns: string[] }[] | null;
  parents: number[] | null;
  triggers: { type: number; routine: number }[] | null;
  references: Reference[] | null;
  /** Null without row security. */
  policies: string[] | null;
  definition: string | null;
  hasRules: boolean;
}

export interface Routine {
  oid: number;
  schema: string;
  name: string;
  language: string;
  volatility: Volatility;
  extension: string | null;
  operators: string[] | null;
  definition: string | null;
}

export type Volatility = 'i' | 's' | 'v';

export interface SchemaRows {
  name: string;
  relations: RelationRow[] | null;
  routines: Routine[] | null;
  builtIn: Record<string, Volatility>;
}

export class Relation {
  readonly columns: Map<string, Column>;
  /** Undefined unless all of its columns can be keys. */
  readonly primaryKey: Column[] | undefined;
  /** The tables that share rows with it, by partitioning or inheritance, and itself. */
  family: Relation[] = [this];
  /** What tags call it. A family has one name, and tables of one name share their tags. */
  tagName: string;

  constructor(readonly row: RelationRow) {
    this.tagName = row.name;
    this.columns = new Map(row.columns?.map((column) => [column.name, column]));
    const key = row.uniques?.find(({ isPrimary }) => isPrimary)?.columns;
    const columns = key?.flatMap((name) => this.columns.get(name) ?? []);
    this.primaryKey = columns?.every(({ type }) => type) ? columns : undefined;
  }

  /** Only then do its keys and columns say which rows of its family a statement touches. */
  get isPrecise(): boolean {
    const { kind, parents } = this.row;
    return kind === 'p' ? !parents : kind === 'r' && this.family.length === 1;
  }

  isUnique(column: string): boolean {
    return this.row.uniques?.some(({ columns }) => columns.join() === column) ?? false;
  }
}

function addTo<Item>(map: Map<string, Item[]>, name: string, item: Item): void {
  if (!map.get(name)?.push(item)) map.set(name, [item]);
}

export class Schema {
  readonly builtIn: Map<string, Volatility>;
  readonly relationsById = new Map<number, Relation>();
  readonly routinesById = new Map<number, Routine>();
  readonly #relations = new Map<string, Relation[]>();
  readonly #routines = new Map<string, Routine[]>();

  constructor({ relations, routines, builtIn }: SchemaRows) {
    this.builtIn = new Map(Object.entries(builtIn));
    for (const row of relations ?? []) {
      const relation = new Relation(row);
      this.relationsById.set(row.oid, relation);
      addTo(this.#relations, row.name, relation);
    }
    for (const routine of routines ?? []) {
      this.routinesById.set(routine.oid, routine);
      addTo(this.#routines, routine.name, routine);
      for (const operator of routine.operators ?? []) addTo(this.#routines, operator, routine);
    }
    this.#joinFamilies();
  }

  /** All that a name may mean. */
  relations(name: string, schema: string | undefined, hasDefaultPath: boolean): Relation[] {
    const all = this.#relations.get(name) ?? [];
    if (schema !== undefined) return all.filter(({ row }) => row.schema === schema);
    const visible = hasDefaultPath ? all.filter(({ row }) => row.isVisible) : [];
    return visible.length > 0 ? visible : all;
  }

  /** The app's functions of that name, or behind that operator. */
  routines(name: string, schema?: string): Routine[] {
    const all = this.#routines.get(name) ?? [];
    return schema === undefined ? all : all.filter((routine) => routine.schema === schema);
  }

  #joinFamilies(): void {
    const all = [...this.relationsById.values()];
    for (const child of all) {
      for (const oid of child.row.parents ?? []) {
        const family = this.relationsById.get(oid)?.family;
        if (!family || family === child.family) continue;
        for (const member of child.family) (member.family = family).push(member);
      }
    }
    for (const family of new Set(all.map((relation) => relation.family))) {
      const [root] = family.flatMap(({ row }) => (row.parents ? [] : row.name)).sort();
      for (const member of family) member.tagName = root ?? member.tagName;
    }
  }
}
