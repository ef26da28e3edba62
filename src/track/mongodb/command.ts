import type { Change, TableRead } from '../effects.js';
import type { Ignored } from '../ignored.js';
import { collated, Filter, readOf } from './filter.js';
import { onlyCounts, Pipeline } from './pipeline.js';
import { MongoStatement } from './statement.js';
import { documentOf, fieldsOf, listOf, nameOf, topOf, type Fields } from './values.js';
import { deleted, inserted, updated } from './writes.js';

const wordsOf = (text: string) => new Set(text.toLowerCase().split(/\s+/));

/** These neither read nor change a document. */
const ROUTINE = wordsOf(`hello isMaster ping buildInfo saslStart saslContinue authenticate logout
  getnonce endSessions startSession refreshSessions killSessions killCursors killOp currentOp
  listCollections listDatabases listIndexes listCommands createIndexes dropIndexes createSearchIndexes
  updateSearchIndex dropSearchIndex connectionStatus serverStatus hostInfo getParameter getLog
  getCmdLineOpts getDefaultRWConcern replSetGetStatus replSetGetConfig connPoolStats whatsmyuri
  usersInfo rolesInfo profile top`);
const READ_ONLY = wordsOf('explain collStats dbStats dataSize dbHash validate filemd5');
const CHANGES_SCHEMA = wordsOf('drop dropDatabase collMod convertToCapped cloneCollectionAsCapped');

export const isRoutine = (name: string): boolean => ROUTINE.has(name.toLowerCase());

const isOn = (value: unknown) => value === 1 || value === true;

/** Undefined unless the projection only names the fields to hand out. */
function returnedBy(projection: Fields): string[] | undefined {
  const names = Object.keys(projection).filter(
    (name) => name !== '_id' || (projection._id !== 0 && projection._id !== false),
  );
  const includes = names.length > 0 && names.every((name) => isOn(projection[name]));
  return includes ? ['_id', ...names.map(topOf)] : undefined;
}

function split(namespace: unknown): [db: string, table: string] {
  const db = topOf(nameOf(namespace));
  return [db, nameOf(namespace).slice(db.length + 1)];
}

/** The client's own `bulkWrite` keeps its lists in wrappers. */
const sequenceOf = (given: unknown) =>
  listOf(Array.isArray(given) ? given : fieldsOf(given).documents).map(fieldsOf);

/** What a command reads and changes. It keeps none of the app's objects, which may change later. */
export class Command {
  /** One for each database that it uses. */
  readonly statements: MongoStatement[] = [];
  /** It is not understood, and was sent where it may concern any database. */
  isGlobal = false;
  /** Its cursor waits for new documents. */
  isEndless = false;
  /** The read of a `find` whose documents come with their own `_id`. */
  listing: TableRead | undefined;
  readonly #table: string | undefined;

  constructor(
    private readonly db: string,
    readonly name: string,
    body: Fields,
    ignored: Ignored,
  ) {
    const isNamed = /^(find|count|distinct|aggregate|insert|update|delete|create|drop)/.test(name);
    this.#table = isNamed && typeof body[name] === 'string' ? body[name] : undefined;
    try {
      this.#analyse(body, ignored);
    } catch {
      this.#assumeTheWorst();
    }
  }

  #in(db = this.db): MongoStatement {
    let statement = this.statements.find((each) => each.db === db);
    if (!statement)
      this.statements.push((statement = new MongoStatement(db, this.name, this.#table)));
    return statement;
  }

  #assumeTheWorst(): void {
    this.#in().read = this.#in().changed = 'all';
    this.isGlobal = this.db === 'admin';
  }

  #analyse(body: Fields, ignored: Ignored): void {
    const table = () => nameOf(this.#table);
    switch (this.name) {
      case 'find':
        return this.#find(body, body.filter, body.projection);
      case 'count':
      case 'distinct': {
        const returned = this.name === 'count' ? [] : [topOf(nameOf(body.key))];
        return void this.#read(body, { ...readOf(table(), new Filter(body.query)), returned });
      }
      case 'aggregate':
        return this.#aggregate(body);
      case 'insert':
        return this.#change(this.db, table(), (into) => [inserted(into, listOf(body.documents))]);
      case 'update':
        return this.#change(this.db, table(), (into) =>
          sequenceOf(body.updates).flatMap(({ q, u, upsert, collation }) =>
            updated(into, { filter: q, update: u, upsert, collation }, ignored),
          ),
        );
      case 'delete':
        return this.#change(this.db, table(), (from) =>
          sequenceOf(body.deletes).map(({ q, collation }) =>
            deleted(from, { filter: q, collation }),
          ),
        );
      case 'findAndModify':
      case 'findandmodify': {
        const { query: filter = {}, update, upsert, collation } = body;
        this.#find(body, filter, body.fields);
        return this.#change(this.db, table(), (into) =>
          update == null
            ? [deleted(into, { filter, collation })]
            : updated(into, { filter, update, upsert, collation }, ignored),
        );
      }
      case 'bulkWrite':
        return this.#bulkWrite(body, ignored);
      case 'create':
        if (body.viewOn || body.capped || body.timeseries || body.collation)
          this.#in().changed = 'schema';
        return;
      case 'renameCollection':
        for (const name of [body.renameCollection, body.to])
          this.#in(split(name)[0]).changed = 'schema';
        return;
      case 'getMore':
        return void (this.#in().read = 'all');
    }
    if (READ_ONLY.has(this.name.toLowerCase())) this.#in().read = 'all';
    else if (CHANGES_SCHEMA.has(this.name.toLowerCase())) this.#in().changed = 'schema';
    else this.#assumeTheWorst();
  }

  #read(body: Fields, given: TableRead): TableRead {
    const read = body.collation ? collated(given) : given;
    // A chosen index may leave out documents by fields that the filter does not name.
    if (body.hint || body.min || body.max) read.tested = undefined;
    this.#in().addRead(read);
    return read;
  }

  #find(body: Fields, filter: unknown, given: unknown): void {
    const read = readOf(nameOf(this.#table), new Filter(filter));
    const [projection, sort] = [documentOf(given ?? {}), documentOf(body.sort ?? {})];
    this.isEndless = Boolean(body.tailable);
    if (!projection || !sort || body.returnKey) return this.#in().addRead({ table: read.table });
    read.tested &&= [...read.tested, ...Object.keys(sort).map(topOf)];
    read.returned = returnedBy(projection);
    const added = this.#read(body, read);
    if (this.name === 'find' && (!('_id' in projection) || isOn(projection._id)))
      this.listing = added;
  }

  #aggregate(body: Fields): void {
    const stages = listOf(body.pipeline);
    const { sources, target, isUnderstood, isChangeStream } = new Pipeline(stages);
    // Its events go to the app's memory, and it would count as a read of every request.
    if (isChangeStream) return;
    if (!isUnderstood) this.#in().read = 'all';
    if (this.#table !== undefined) {
      const match = documentOf(stages[0])?.$match;
      const read = readOf(this.#table, new Filter(match));
      if (onlyCounts(stages.slice(match ? 1 : 0))) read.returned = [];
      else read.tested = undefined;
      this.#read(body, read);
    }
    for (const { db, table } of sources) this.#in(db).addRead({ table });
    if (target?.isTimeSeries) this.#in(target.db).changed = 'schema';
    else if (target) this.#in(target.db).addChange({ table: target.table, kind: 'any' });
  }

  #bulkWrite(body: Fields, ignored: Ignored): void {
    const namespaces = sequenceOf(body.nsInfo);
    for (const operation of sequenceOf(body.ops)) {
      const { insert, update, filter, updateMods, upsert, collation } = operation;
      const [db, name] = split(namespaces[Number(insert ?? update ?? operation.delete)]?.ns);
      this.#change(db, name, (table) => {
        if (insert !== undefined) return [inserted(table, [operation.document])];
        if (update === undefined) return [deleted(table, { filter, collation })];
        return updated(table, { filter, update: updateMods, upsert, collation }, ignored);
      });
    }
  }

  #change(db: string, table: string, changesOf: (table: string) => Change[]): void {
    const statement = this.#in(db);
    try {
      for (const change of changesOf(table)) statement.addChange(change);
    } catch {
      statement.addChange({ table, kind: 'any' });
    }
  }
}
