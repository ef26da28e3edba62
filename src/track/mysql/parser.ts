import { createRequire } from 'node:module';

const BUILD = 'node-sql-parser/build/mysql.js';
/** The parser backtracks, and blocks the process while it does. */
const MAX_LENGTH = 16_000;
const MAX_DEPTH = 8;

export type Node = Record<string, unknown>;

let parser: { astify(text: string): unknown } | undefined;

/** False if it is not installed. */
export function loadParser(): boolean {
  try {
    type Build = { Parser: new () => NonNullable<typeof parser> };
    parser ??= new (createRequire(import.meta.url)(BUILD) as Build).Parser();
    return true;
  } catch {
    return false;
  }
}

function isTooDeep(text: string): boolean {
  let depth = 0;
  for (const mark of text.match(/[()]/g) ?? [])
    if ((depth += mark === '(' ? 1 : -1) > MAX_DEPTH) return true;
  return false;
}

/** Undefined for a statement that is not understood. */
export function parse(template: string): Node | undefined {
  if (template.length > MAX_LENGTH || isTooDeep(template)) return undefined;
  // The parser lacks these, and takes a number in more places than a placeholder.
  const text = template.replace(/`[^`]*`|\?|\bfor\s+share\b|=\s*default\b(?!\s*\()/gi, (token) => {
    if (token.startsWith('`')) return token;
    return token === '?' ? '1' : token.startsWith('=') ? '= 1' : 'for update';
  });
  for (const form of [text, template]) {
    try {
      return [parser?.astify(form)].flat()[0] as Node | undefined;
    } catch {
      continue;
    }
  }
  return undefined;
}

export interface TableName {
  table: string;
  alias: string;
  database: string | undefined;
}

/** The tables anywhere beneath `root`, and the names that its WITH clauses give. In lower case. */
export function namesIn(root: unknown): { tables: TableName[]; common: Set<string> } {
  const found = { tables: [] as TableName[], common: new Set<string>() };
  const lower = (name: unknown) => (typeof name === 'string' ? name.toLowerCase() : undefined);
  const visit = (value: unknown): void => {
    if (typeof value !== 'object' || !value) return;
    const node = value as Node;
    const table = lower(node.table);
    if (table && !('column' in node))
      found.tables.push({ table, alias: lower(node.as) ?? table, database: lower(node.db) });
    if (node.stmt) found.common.add(lower((node.name as Node | undefined)?.value) ?? '');
    Object.values(node).forEach(visit);
  };
  visit(root);
  return found;
}
