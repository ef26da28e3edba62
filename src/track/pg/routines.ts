// What functions do: PostgreSQL's own, those of well-known extensions, and the app's, by their source.
import { parsePlPgSQLSync, parseSync, scanSync } from 'libpg-query';
import type { Analysis, Source } from './analysis.js';
import { readStatement } from './statements.js';
import { descend, fieldsOf, namesOf, type Fields } from './tree.js';
import type { Routine, Volatility } from './schema.js';
import { MAY_MAKE_TEMPORARY } from './words.js';

/** Their functions touch none of the app's tables. */
const SELF_CONTAINED =
  /^(bloom|btree_gi(n|st)|citext|cube|earthdistance|fuzzystrmatch|hstore|intarray|isn|ltree|moddatetime|pg_trgm|pg_uuidv7|pgcrypto|postgis|seg|unaccent|uuid-ossp|vector)$/;

export const isSelfContained = ({ extension }: Routine): boolean =>
  SELF_CONTAINED.test(extension ?? '');

/** Undefined for one of PostgreSQL's own functions that touches no table. */
export function kindOfBuiltIn(name: string): 'reads' | 'opaque' | 'session' | undefined {
  if (/^lo_(creat|unlink|import|put|from|truncate)|^lowrite$/.test(name)) return 'opaque';
  if (/_to_xml|^ts_(stat|rewrite)$|^lo_|^loread$/.test(name)) return 'reads';
  return name === 'set_config' ? 'session' : undefined;
}

/** Of PostgreSQL's stable functions, those that go by the time, the session or the server's state. */
const UNREPEATABLE =
  /^(now|age|version|mxid_age|obj_description|col_description|shobj_description|format_type|row_security_active|getdatabaseencoding)$|^(current_|pg_|txid_|inet_(client|server)|has_|to_reg|reg)|_(timestamp|user)$(?<!^to_timestamp|^make_timestamp)/;

export const isRepeatable = (name: string, volatility: Volatility | undefined): boolean =>
  volatility === 'i' || (volatility === 's' && !UNREPEATABLE.test(name));

export interface Body {
  /** The fields of a trigger's NEW that it assigns. Undefined if it may change any. */
  assigned: string[] | undefined;
  analyse(analysis: Analysis, source: Source): void;
}

const bodies = new WeakMap<Routine, Body | undefined>();

/** Undefined if its source is not at hand, or not in SQL or PL/pgSQL. */
export function bodyOf(routine: Routine): Body | undefined {
  if (!bodies.has(routine)) bodies.set(routine, readBody(routine));
  return bodies.get(routine);
}

function readBody({ language, definition }: Routine): Body | undefined {
  if (!definition) return undefined;
  try {
    return language === 'sql' ? readSql(definition) : readPlpgsql(definition);
  } catch {
    return undefined;
  }
}

function readSql(definition: string): Body {
  const create = fieldsOf(parseSync(definition).stmts?.[0]?.stmt, 'CreateFunctionStmt');
  const options = (create?.options as unknown[]).map((option) => fieldsOf(option, 'DefElem'));
  const code = options.find((option) => option?.defname === 'as');
  const [text] = namesOf(fieldsOf(code?.arg, 'List')?.items);
  return {
    assigned: undefined,
    analyse(analysis, source) {
      if (text !== undefined) return analysis.text(text, source);
      descend(create?.sql_body, (type, fields) => {
        if (!type.endsWith('Stmt')) return true;
        const query = type === 'ReturnStmt' ? { SelectStmt: fields } : { [type]: fields };
        readStatement(analysis, query, source);
        return false;
      });
    },
  };
}

/** What stands for a part of a dynamic statement that is not known. No table has this name. */
const UNKNOWN = ' pg_unknown ';
/** Any other dynamic statement may be a CREATE whose text comes as a parameter, or from a table. */
const CHANGES_ROWS = /^\s*(insert|update|delete|merge|with|truncate|refresh)\b/i;

function readPlpgsql(definition: string): Body {
  const tree: unknown = parsePlPgSQLSync(definition);
  const texts: string[] = [];
  const dynamic: string[] = [];
  const targets: number[] = [];
  let datums: unknown[] = [];
  let isPlain = true;
  descend(tree, (type, fields) => {
    const query = (name: string) => String(fieldsOf(fields[name], 'PLpgSQL_expr')?.query);
    if (type === 'PLpgSQL_function') datums = fields.datums as unknown[];
    if (type === 'PLpgSQL_expr') texts.push(asStatement(fields));
    if (type === 'PLpgSQL_stmt_dynexecute' || type === 'PLpgSQL_stmt_dynfors')
      dynamic.push(query('query'));
    if (fields.dynquery) dynamic.push(query('dynquery'));
    if (type === 'PLpgSQL_stmt_assign') targets.push(Number(fields.varno ?? 0));
    if (type === 'PLpgSQL_row')
      for (const { varno } of fields.fields as Fields[]) targets.push(Number(varno ?? 0));
    // A whole record is filled, or something else than NEW is returned.
    if ([fields.target, fields.var].some((target) => fieldsOf(target, 'PLpgSQL_rec')))
      isPlain &&= ![fields.target, fields.var].some(isNewOrOld);
    if (type === 'PLpgSQL_stmt_return')
      isPlain &&= fields.expr
        ? /^(null|new|old)$/i.test(query('expr'))
        : !(Number(fields.retvarno) > 1);
    if (/^PLpgSQL_stmt_(call|foreach_a|getdiag)$/.test(type)) isPlain = false;
    return true;
  });
  const assigned = targets.map((index) => datums[index]);
  const statements = dynamic.map((text) => textOf(expressionOf(text)));
  return {
    assigned:
      isPlain && !assigned.some(isNewOrOld)
        ? assigned.flatMap((one) => (fieldsOf(one, 'PLpgSQL_recfield')?.fieldname as string) ?? [])
        : undefined,
    analyse(analysis, source) {
      for (const text of texts) analysis.text(text, source);
      for (const text of statements) {
        if (!text.includes(UNKNOWN)) analysis.text(text, source);
        else if (!/^\s*select\b/i.test(text)) {
          analysis.giveUp();
          analysis.onSession.makesTemporary ||=
            !CHANGES_ROWS.test(text) || MAY_MAKE_TEMPORARY.test(definition);
        } else {
          analysis.text(text, source);
          analysis.readsAll = true;
        }
      }
    },
  };
}

const isNewOrOld = (datum: unknown) =>
  /^(new|old)$/.test(String(fieldsOf(datum, 'PLpgSQL_rec')?.refname));

/** Mode 0 is a statement, 2 an expression, and the later ones are assignments. */
function asStatement({ query, parseMode }: Fields): string {
  const text = String(query);
  if (!parseMode) return text;
  if (parseMode === 2) return `SELECT ${text}`;
  const sign = scanSync(text).tokens.find((token) => token.text === ':=' || token.text === '=');
  const bytes = Buffer.from(text);
  return `SELECT ${bytes.toString('utf8', 0, sign?.start)}, ${bytes.toString('utf8', sign?.end)}`;
}

function expressionOf(text: string): unknown {
  const select = fieldsOf(parseSync(`SELECT ${text}`).stmts?.[0]?.stmt, 'SelectStmt');
  return fieldsOf((select?.targetList as unknown[])[0], 'ResTarget')?.val;
}

/** As much as can be told of the text that an expression gives to EXECUTE. */
function textOf(node: unknown): string {
  const constant = fieldsOf(fieldsOf(node, 'A_Const'), 'sval');
  if (constant) return (constant.sval as string | undefined) ?? '';
  const operator = fieldsOf(node, 'A_Expr');
  if (namesOf(operator?.name)[0] === '||') return textOf(operator?.lexpr) + textOf(operator?.rexpr);
  const call = fieldsOf(node, 'FuncCall');
  if (namesOf(call?.funcname).at(-1) !== 'format') return UNKNOWN;
  return textOf((call?.args as unknown[])[0]).replace(/%[^%sIL]*[%sIL]/g, (mark) =>
    mark === '%%' ? '%' : UNKNOWN,
  );
}
