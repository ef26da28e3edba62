import { hash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import type { Catalog } from '../effects.js';
import { planOf, type Plan } from './plan.js';
import type { Schema } from './schema.js';

/** In characters of their templates. */
const CACHE_SIZE = 2 * 2 ** 20;
/** A plan counts as this many more. */
const PLAN_SIZE = 200;

/** One set of tags serves all MySQL databases, since a statement may name any on its server. */
export const NAME = 'server';

export class MysqlCatalog implements Catalog {
  readonly name = NAME;
  readonly fingerprint: string;
  readonly #plans = new LRUCache<string, Plan>({
    maxSize: CACHE_SIZE,
    sizeCalculation: (_, template) => template.length + PLAN_SIZE,
  });

  constructor(
    private readonly schema: Schema,
    private readonly onUnknown: () => void,
  ) {
    const { tables, routines, showsTriggers } = schema;
    this.fingerprint = hash('sha1', JSON.stringify([[...tables], [...routines], showsTriggers]));
  }

  readonly tables: Catalog['tables'] = () =>
    Array.from(this.schema.tables.keys(), (name) => [name]);

  plan(template: string): Plan | undefined {
    let plan = this.#plans.get(template);
    try {
      if (!plan) this.#plans.set(template, (plan = planOf(template, this.schema)));
    } catch {
      // An error here would end the app's connection.
      return undefined;
    }
    if (plan.hasUnknown) this.onUnknown();
    return plan;
  }
}
