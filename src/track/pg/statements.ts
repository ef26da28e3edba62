// What each kind of statement does.
import type { Analysis, Source } from './analysis.js';
import { changeSchema, Query } from './query.js';
import { listOf, type Fields } from './tree.js';

/** They neither read nor change a table's rows. */
const INERT =
  /^(Listen|Unlisten|Notify|Lock|Vacuum|CheckPoint|ClosePortal|Deallocate|ConstraintsSet|Reindex|Cluster|VariableShow)Stmt$/;
/** After a change of the defaults, a connection keeps those that it began with. */
const HIDES_SETTINGS = /^(Do|Load|Alter(Role|Database)Set)Stmt$/;
/** With these, a DO block may run SQL that is not in its text. */
const RUNS_MORE = /\b(execute|perform|call|select)\b|:=/i;
const CHANGES_NAMES = /^(search_path|role|session_authorization)$/;

export function readStatement(analysis: Analysis, node: unknown, source: Source): void {
  const [[type, fields] = ['', {}]] = Object.entries(Object(node) as Record<string, Fields>);
  const query = new Query(analysis, source);
  const isAlone = source.isOwn && analysis.statements === 1;
  if (type !== 'SelectStmt') analysis.isRepeatable = false;
  if (INERT.test(type)) return;
  switch (type) {
    case 'SelectStmt':
      analysis.isQuery ||= isAlone;
      return query.select(fields, isAlone);
    case 'InsertStmt':
    case 'UpdateStmt':
    case 'DeleteStmt':
    case 'MergeStmt':
      analysis.isCounted = isAlone && !fields.withClause;
      return query.modify(type, fields);
    case 'TransactionStmt':
      analysis.onSession.hasTransaction = true;
      // Another connection, or another process, made its changes.
      if (fields.kind === 'TRANS_STMT_COMMIT_PREPARED') analysis.giveUp();
      return;
    case 'VariableSetStmt':
      analysis.changesSession ||= CHANGES_NAMES.test(String(fields.name).toLowerCase());
      return noteSetting(analysis, fields, source);
    case 'DiscardStmt':
      return noteSetting(analysis, fields, source);
    case 'DeclareCursorStmt':
    case 'ExplainStmt':
      return readStatement(analysis, fields.query, { ...source, isOwn: false });
    case 'FetchStmt':
      analysis.readsAll = true;
      return;
    case 'CopyStmt':
      if (fields.query) return readStatement(analysis, fields.query, { ...source, isOwn: false });
      if (fields.is_from) return query.writeWhole(fields.relation as Fields, ['insert']);
      query.table(fields.relation as Fields).tested = undefined;
      return;
    case 'TruncateStmt':
      for (const table of listOf(fields.relations, 'RangeVar'))
        query.writeWhole(table, ['truncate']);
      return;
    case 'RefreshMatViewStmt':
      return query.writeWhole(fields.relation as Fields, ['truncate']);
    case 'CallStmt':
      analysis.callsProcedure = true;
      return query.expression({ FuncCall: fields.funccall });
    case 'PrepareStmt':
    case 'ExecuteStmt':
      return readPrepared(analysis, fields, query, source);
    default:
      analysis.onSession.isHidden ||= HIDES_SETTINGS.test(type);
      analysis.onSession.makesTemporary ||=
        type === 'DoStmt' && RUNS_MORE.test(JSON.stringify(fields).replace(/\\./g, ' '));
      changeSchema(analysis, fields);
  }
}

function noteSetting({ onSession }: Analysis, fields: Fields, source: Source): void {
  if (fields.is_local || /^TRANSACTION/.test(String(fields.name))) return;
  const text = JSON.stringify(fields);
  const name = String(fields.name).toLowerCase();
  // These replace only a part of what was set, or several settings.
  const isPartial =
    fields.name === undefined || fields.kind === 'VAR_SET_MULTI' || name === 'datestyle';
  if (source.isOwn) onSession.settings.push([isPartial ? text : name, text]);
  else onSession.isHidden = true;
}

/** Sessions may give one name to several queries, so EXECUTE counts as all of them. */
function readPrepared(analysis: Analysis, fields: Fields, query: Query, source: Source): void {
  const name = String(fields.name);
  const known = analysis.prepared.get(name);
  analysis.isOfSession = true;
  if (fields.query) {
    const queries = known ?? new Map<string, unknown>();
    // Past a few, the name stands for what is not understood.
    if (queries.size < 8) queries.set(JSON.stringify(fields.query), fields.query);
    else queries.set('', undefined);
    analysis.prepared.set(name, queries);
    return;
  }
  query.expression(fields.params);
  if (!known || known.has('')) return analysis.giveUp();
  for (const one of known.values()) readStatement(analysis, one, { ...source, isOwn: false });
}
