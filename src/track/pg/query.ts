// One level of a query: its tables, the columns that it uses of each, and the rows that can matter.
import { Use, type Analysis, type Operation, type Source } from './analysis.js';
import { operandsOf, pinsOf } from './conditions.js';
import type { Operand } from './keys.js';
import type { Relation } from './schema.js';
import { descend, fieldsOf, listOf, namesOf, type Fields } from './tree.js';

const SYSTEM_COLUMNS = /^(ctid|[xc]m(in|ax)|tableoid)$/;
const MODIFIES = /^(Insert|Update|Delete|Merge)Stmt$/;

const TEMPORARY = /"relpersistence":"t"|pg_temp|\btemp(orary)?\s+(table|view)\b/i;
const UNREPEATABLE = /^(SQLValueFunction|LockingClause|CurrentOfExpr)$/;

const isTrue = (node: unknown) => fieldsOf(fieldsOf(node, 'A_Const'), 'boolval')?.boolval === true;
const aliasOf = (fields: Fields) => fieldsOf(fields, 'alias')?.aliasname as string | undefined;
const has = ({ relations }: Use, name: string) =>
  relations.some(({ columns }) => columns.has(name));

export function changeSchema(analysis: Analysis, tree: unknown): void {
  analysis.giveUp('schema');
  const { funcname, removeType } = Object(tree) as Fields;
  // A temporary function, such as Sequelize makes, is found only by its full name.
  if (funcname ?? removeType) return;
  analysis.onSession.makesTemporary ||= TEMPORARY.test(JSON.stringify(tree));
}

export class Query {
  readonly #uses: Use[] = [];
  readonly #ctes = new Set<string>();

  constructor(
    private readonly analysis: Analysis,
    private readonly source: Source,
    private readonly outer?: Query,
  ) {}

  /** `isResult`: its rows are those that the app gets. */
  select(fields: Fields, isResult = false): void {
    const { withClause, fromClause, whereClause, targetList, larg, rarg, ...rest } = fields;
    if (fields.intoClause) return changeSchema(this.analysis, fields.intoClause);
    this.#with(withClause);
    for (const side of [larg, rarg]) if (side) this.#inner().select(side as Fields);
    for (const item of (fromClause ?? []) as unknown[]) this.#from(item);
    this.#where(whereClause);
    this.expression(rest);

    const order = listOf(fields.sortClause, 'SortBy').map(({ node }) => node);
    const sorted = order.map((node) => namesOf(fieldsOf(node, 'ColumnRef')?.fields).join('.'));
    const isPlain =
      isResult &&
      !(fields.groupClause ?? fields.distinctClause ?? fields.havingClause) &&
      !order.some((node) => fieldsOf(node, 'A_Const'));
    for (const { name, val } of listOf(targetList, 'ResTarget')) {
      const names = namesOf(fieldsOf(val, 'ColumnRef')?.fields);
      const output = (name as string | undefined) ?? names.at(-1) ?? '';
      if (!isPlain || sorted.includes(output) || !this.#handOut(names, output))
        this.expression(val);
      if (isPlain) this.#noteOutput(names, output);
    }
  }

  modify(type: string, fields: Fields): void {
    const { withClause, relation, whereClause, fromClause, usingClause, sourceRelation } = fields;
    this.#with(withClause);
    if (type === 'MergeStmt') this.writeWhole(relation as Fields, ['insert', 'update', 'delete']);
    const target = this.#target(relation as Fields);
    for (const item of [fromClause, usingClause, sourceRelation].flat()) if (item) this.#from(item);
    this.#where(whereClause);
    const read = { withClause: 0, fromClause: 0, usingClause: 0, sourceRelation: 0 };
    this.expression({ ...fields, ...read });
    for (const table of target.relations) {
      const before = (column: string) => target.pinned.get(column);
      if (type === 'InsertStmt') this.#insert(table, fields);
      else if (type === 'UpdateStmt') this.#update(table, fields.targetList, before);
      else if (type === 'DeleteStmt') this.analysis.write(table, 'delete', undefined, before);
    }
  }

  writeWhole(name: Fields, operations: Operation[]): void {
    for (const table of this.#target(name).relations)
      for (const operation of operations) this.analysis.write(table, operation);
  }

  table(name: Fields): Use {
    const { relname, schemaname } = name as { relname: string; schemaname?: string };
    const relations = this.analysis.relations(relname, schemaname, this.source);
    const use = this.analysis.read(new Use(aliasOf(name) ?? relname, relations));
    this.#uses.push(use);
    return use;
  }

  /** Whatever columns it has, it tests. */
  expression(tree: unknown): void {
    const { analysis } = this;
    descend(tree, (type, fields) => {
      if (type === 'SelectStmt') this.#inner().select(fields);
      else if (MODIFIES.test(type)) this.#inner().modify(type, fields);
      else if (type === 'ColumnRef') this.#test(namesOf(fields.fields));
      else {
        const [name = '', schema] = namesOf(fields.funcname).reverse();
        if (type === 'FuncCall')
          analysis.call(name, schema, isTrue((fields.args as unknown[] | undefined)?.at(-1)));
        if (UNREPEATABLE.test(type)) analysis.isRepeatable = false;
        const operator = type === 'A_Expr' ? fields.name : fields.operName;
        // `(row).f` may call the function f.
        for (const called of [...namesOf(operator).slice(-1), ...namesOf(fields.indirection)])
          for (const routine of analysis.schema.routines(called)) analysis.run(routine);
        return true;
      }
      return false;
    });
  }

  #inner(): Query {
    return new Query(this.analysis, this.source, this);
  }

  #target(name: Fields): Use {
    const use = this.table(name);
    if (use.relations.length === 0) this.analysis.giveUp();
    return use;
  }

  #with(clause: unknown): void {
    const ctes = listOf((clause as Fields | undefined)?.ctes, 'CommonTableExpr');
    if ((clause as Fields | undefined)?.recursive)
      for (const { ctename } of ctes) this.#ctes.add(ctename as string);
    for (const { ctename, ctequery } of ctes) {
      this.expression(ctequery);
      this.#ctes.add(ctename as string);
    }
  }

  #isCte(name: string): boolean {
    return this.#ctes.has(name) || (this.outer !== undefined && this.outer.#isCte(name));
  }

  /** Returns the uses that the item brings. */
  #from(item: unknown): Use[] {
    const sample = fieldsOf(item, 'RangeTableSample');
    const [name, join] = [fieldsOf(item, 'RangeVar'), fieldsOf(item, 'JoinExpr')];
    if (join) return this.#join(join);
    if (name && (name.schemaname ?? !this.#isCte(name.relname as string))) {
      const use = this.table(name);
      if (!fieldsOf(name, 'alias')?.colnames) return [use];
      // Its columns go by other names.
      this.#uses.pop();
      use.tested = undefined;
    } else if (sample) {
      for (const use of this.#from(sample.relation)) use.tested = undefined;
      this.expression(sample.args);
      this.analysis.isRepeatable = false;
    } else this.expression(item);
    return [];
  }

  #join({ jointype, larg, rarg, quals, usingClause, isNatural, alias }: Fields): Use[] {
    const [left, right] = [this.#from(larg), this.#from(rarg)];
    const both = [...left, ...right];
    for (const name of namesOf(usingClause)) this.#test([name]);
    if (isNatural ?? alias) for (const use of both) use.tested = undefined;
    if ((isNatural ?? usingClause) && jointype !== 'JOIN_INNER')
      for (const use of both) use.isMerged = true;
    this.expression(quals);
    // The side that an outer join keeps has its rows there whether they match or not.
    const matching = { JOIN_INNER: both, JOIN_LEFT: right, JOIN_RIGHT: left }[jointype as string];
    this.#pin(quals, matching ?? []);
    if (!alias) return both;
    for (const use of both) this.#uses.splice(this.#uses.indexOf(use), 1);
    return [];
  }

  #where(condition: unknown): void {
    this.expression(condition);
    this.#pin(condition, this.#uses, true);
  }

  #pin(condition: unknown, uses: readonly Use[], isRequired = false): void {
    for (const { names, operands } of pinsOf(condition, this.source)) {
      const column = names.at(-1) ?? '';
      const meant = this.#owners(names, uses);
      const [use] = meant;
      if (!use || meant.length > 1) continue;
      use.pinned.set(column, operands);
      if (isRequired) use.required.add(column);
    }
  }

  /** Every table that the name may belong to, at this level or an outer one, counts as tested. */
  #test(names: string[]): void {
    const [column = '', table] = [...names].reverse();
    for (const use of this.#uses) {
      if (table !== undefined && table !== use.alias) continue;
      const isWhole = column === '*' || column === use.alias || SYSTEM_COLUMNS.test(column);
      if (!isWhole && has(use, column)) use.tested?.add(column);
      else if (isWhole || table !== undefined) {
        use.tested = undefined;
        // `t.f` may call the function f with the row.
        for (const routine of this.analysis.schema.routines(column)) this.analysis.run(routine);
      }
    }
    if (this.outer && names.join() !== '*') this.outer.#test(names);
  }

  #owners(names: string[], uses: readonly Use[] = this.#uses): Use[] {
    const [column = '', table, schema] = [...names].reverse();
    return uses.filter(
      (use) =>
        (table ?? use.alias) === use.alias &&
        (schema === undefined || use.relations.some(({ row }) => row.schema === schema)) &&
        (column === '*' || has(use, column)),
    );
  }

  /** False unless it is a plain column, or a star. */
  #handOut(names: string[], output: string): boolean {
    const [owners, column = output] = [this.#owners(names), names.at(-1)];
    if (names.length === 0 || (column !== '*' && owners.length !== 1)) return false;
    for (const use of owners) {
      if (column === '*') use.returned = undefined;
      else use.returned?.add(column);
    }
    return true;
  }

  #noteOutput(names: string[], output: string): void {
    const [owners, column] = [this.#owners(names), names.at(-1)];
    if (column === '*' || (column && owners.length === 1))
      for (const use of owners) if (!use.isMerged) use.outputs.set(column, output);
  }

  #insert(table: Relation, { cols, selectStmt, onConflictClause, override }: Fields): void {
    const select = fieldsOf(selectStmt, 'SelectStmt');
    const rows = listOf(select?.valuesLists, 'List').map(({ items }) => items as unknown[]);
    const listed = listOf(cols, 'ResTarget').map(({ name }) => name as string);
    const names = cols ? listed : [...table.columns.keys()];
    const valuesOf = (name: string): Operand[] | undefined => {
      const at = names.indexOf(name);
      const given = rows
        .map((row) => row[at])
        .filter((one) => one && !fieldsOf(one, 'SetToDefault'));
      const isDefault = given.length < rows.length || at < 0;
      const isKnown = (rows.length > 0 || at < 0) && override !== 'OVERRIDING_USER_VALUE';
      if (!isKnown || (isDefault && table.columns.get(name)?.hasDefault)) return undefined;
      return operandsOf(given, this.source);
    };
    this.analysis.write(table, 'insert', undefined, valuesOf);

    const { action, infer, targetList } = (onConflictClause ?? {}) as Fields;
    if (action !== 'ONCONFLICT_UPDATE') return;
    const unique = listOf((infer as Fields | undefined)?.indexElems, 'IndexElem');
    // A trigger may have changed the row that met the other.
    const isMet = (name: string) => !table.row.triggers && unique.some((one) => one.name === name);
    this.#update(table, targetList, (name) => (isMet(name) ? valuesOf(name) : undefined), valuesOf);
  }

  #update(
    table: Relation,
    targetList: unknown,
    before: (column: string) => Operand[] | undefined,
    excluded?: (column: string) => Operand[] | undefined,
  ): void {
    const set = new Map(
      listOf(targetList, 'ResTarget').map(({ name, val }) => [name as string, val]),
    );
    this.analysis.write(table, 'update', [...set.keys()], (column) => {
      const old = before(column);
      if (!old || !set.has(column)) return old;
      const from = namesOf(fieldsOf(set.get(column), 'ColumnRef')?.fields).join('.');
      const next =
        from === `excluded.${column}`
          ? excluded?.(column)
          : operandsOf([set.get(column)], this.source);
      return next && [...old, ...next];
    });
  }
}
