import { documentOf, fieldsOf, listOf, nameOf } from './values.js';

/** Stages that use nothing but the documents that they are given. */
const PLAIN = new Set(
  `addFields bucket bucketAuto count densify documents fill geoNear group limit match project redact
  replaceRoot replaceWith sample set setWindowFields skip sort sortByCount unset unwind`
    .split(/\s+/)
    .map((name) => `$${name}`),
);

export interface Namespace {
  /** Undefined for the command's own. */
  db: string | undefined;
  table: string;
}

function namespaceOf(given: unknown): Namespace {
  if (typeof given === 'string') return { db: undefined, table: given };
  const { db, coll } = fieldsOf(given);
  return { db: db === undefined ? db : nameOf(db), table: nameOf(coll) };
}

/** The other collections that an aggregation uses. The constructor throws for a malformed one. */
export class Pipeline {
  readonly sources: Namespace[] = [];
  target: (Namespace & { isTimeSeries: boolean }) | undefined;
  isUnderstood = true;
  isChangeStream = false;

  constructor(stages: unknown) {
    this.#addAll(stages);
  }

  #addAll(stages: unknown): void {
    for (const stage of listOf(stages))
      for (const [name, spec] of Object.entries(fieldsOf(stage)))
        if (!PLAIN.has(name)) this.#add(name, spec);
  }

  #add(name: string, spec: unknown): void {
    const fields = typeof spec === 'string' ? { coll: spec, into: spec } : fieldsOf(spec);
    if (name === '$lookup' || name === '$graphLookup' || name === '$unionWith') {
      const from = fields.from ?? fields.coll;
      if (from != null)
        this.sources.push(namespaceOf(fields.db ? { db: fields.db, coll: from } : from));
      if (fields.pipeline != null) this.#addAll(fields.pipeline);
    } else if (name === '$facet') for (const facet of Object.values(fields)) this.#addAll(facet);
    else if (name === '$out' || name === '$merge') {
      const isTimeSeries = fields.timeseries != null;
      this.target = { ...namespaceOf(name === '$out' ? spec : fields.into), isTimeSeries };
    } else if (name === '$changeStream') this.isChangeStream = true;
    else this.isUnderstood = false;
  }
}

/** Whether these stages only count their documents, as those of `countDocuments` do. */
export function onlyCounts(stages: unknown[]): boolean {
  const [last, ...before] = stages.map(fieldsOf).reverse();
  if (!last || !before.every((stage) => '$skip' in stage || '$limit' in stage)) return false;
  const isConstant = (value: unknown) =>
    typeof value === 'number' || value === null || documentOf(value)?.$sum === 1;
  const group = documentOf(last.$group);
  return group ? Object.values(group).every(isConstant) : '$count' in last;
}
