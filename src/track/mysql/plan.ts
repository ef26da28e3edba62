import type { Changes, Reads } from '../effects.js';
import { Analysis, DEFINES, OPERATIONS } from './analysis.js';
import { namesIn, parse, type Node } from './parser.js';
import { isRepeatable } from './repeatable.js';
import { SYSTEM, type Schema } from './schema.js';
import { statementsOf, unquoted, wordsOf } from './template.js';

/** What all texts with one template do. */
export interface Plan {
  reads: Reads;
  changes: Changes;
  /** Some of its changes may need no commit. */
  hasNonTransactional: boolean;
  hasUnknown: boolean;
  /** One plain read, whose answer follows from its tables and the connection's settings. */
  isRepeatable: boolean;
  /** A stored program that it runs may alter the connection's settings. */
  maySet: boolean;
}

/** Statements that neither read nor change a table. */
export const INERT =
  /^\s*(begin(\s+work)?\s*;?\s*$|start\s+transaction|commit|rollback|savepoint|release|use|(un)?lock|xa\s+(start|begin|end|prepare|rollback)|prepare|deallocate|kill)(\b|$)/i;
const INSPECTS = /^(show|describe|desc|explain|analyze\s+table|check|checksum|optimize|flush)\b/i;
const READS = /^[\s(]*(select|with)\b/i;
const INSERT_WORDS = ['low_priority', 'delayed', 'high_priority', 'ignore', 'into', 'table'];

export function planOf(template: string, schema: Schema): Plan {
  const analysis = new Analysis(schema);
  const texts = statementsOf(template);
  for (const text of texts) add(analysis, text, schema);
  const { reads, changes, hasUnknown, maySet } = analysis;
  const hasNonTransactional = analysis.hasNonTransactional || typeof changes === 'string';
  const isRead = texts.length === 1 && READS.test(template) && changes.length === 0;
  const repeats = isRead && !analysis.hasUnrepeatable && isRepeatable(template, schema);
  return {
    reads,
    changes,
    hasNonTransactional,
    hasUnknown,
    maySet,
    isRepeatable: repeats && !maySet,
  };
}

function add(analysis: Analysis, text: string, schema: Schema): void {
  if (INERT.test(text)) return;
  const words = wordsOf(text);
  const verb = words.find((word) => word !== '(') ?? '';
  if (DEFINES.has(verb)) {
    analysis.readsAll = analysis.changesSchema = true;
    return;
  }
  // A user variable may hold anything that the connection has read before.
  analysis.readsAll ||= verb !== 'set' && /(?<!@)@(?!@)/.test(text);
  analysis.call(words);
  if (INSPECTS.test(text) && !words.includes('analyze', 1)) analysis.readsAll = true;
  else if (verb === 'call' || verb === 'do' || (verb === 'set' && words[1] !== 'statement'))
    analysis.readNamed(words.includes('select') ? words : []);
  else if (verb === 'insert' || verb === 'replace' || verb === 'truncate') {
    // The table comes first, which saves parsing rows.
    const at = words.findIndex((word, index) => index > 0 && !INSERT_WORDS.includes(word));
    const table = unquoted(words[words[at + 1] === '.' ? at + 2 : at] ?? '');
    analysis.read(table);
    if (words.includes('select') || words.includes('table')) analysis.readNamed(words);
    analysis.write(table, 'insert');
    if (verb === 'replace') analysis.write(table, 'delete');
    if (words.includes('duplicate')) analysis.write(table, 'update');
  } else if (['select', 'with', 'table', 'update', 'delete'].includes(verb))
    addParsed(analysis, parse(text), words, schema);
  else analysis.giveUp();
}

function addParsed(
  analysis: Analysis,
  tree: Node | undefined,
  words: string[],
  schema: Schema,
): void {
  const writes = words.some(
    (word, at) =>
      OPERATIONS.some((each) => each === word) && !['for', '.'].includes(words[at - 1] ?? ''),
  );
  if (!tree) {
    if (writes) return analysis.giveUp();
    // A view may call a function that writes.
    analysis.readNamed(words);
    analysis.readsAll = true;
    return;
  }
  const { tables, common } = namesIn(tree.type === 'delete' ? { ...tree, table: null } : tree);
  for (const { table, database } of tables) {
    if (database && SYSTEM.includes(database)) analysis.readsAll = true;
    else if (schema.tables.has(table) || !(common.has(table) || table === 'dual'))
      analysis.read(table);
  }
  if (tree.type === 'select') return;
  const targets = namesIn(tree.type === 'delete' ? tree.from : tree.table).tables;
  if (targets.length === 0) analysis.giveUp();
  for (const { table, alias } of targets) {
    if (tree.type === 'delete') analysis.write(table, 'delete');
    else if (tree.type !== 'update') analysis.giveUp();
    else {
      const isOther = (name: unknown) =>
        typeof name === 'string' &&
        name.toLowerCase() !== alias &&
        targets.some((target) => target.alias === name.toLowerCase());
      const columns = (tree.set as Node[])
        .filter((set) => !isOther(set.table))
        .map((set) => set.column);
      const names = columns
        .filter((name) => typeof name === 'string')
        .map((name) => name.toLowerCase());
      if (columns.length > 0)
        analysis.write(table, 'update', names.length === columns.length ? names : undefined);
    }
  }
}
