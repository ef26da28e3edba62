import { scanSync } from 'libpg-query';
import { LRUCache } from 'lru-cache';
import type { Catalog } from '../effects.js';
import { Analysis } from './analysis.js';
import { Plan } from './plan.js';
import type { Schema } from './schema.js';
import { literalsByLocation, templateOf } from './template.js';

/** In characters of their texts, for each of the two caches. */
const CACHE_SIZE = 2 * 2 ** 20;
/** A longer text is not parsed, and counts as not understood. */
const LONGEST_TEXT = 2 ** 20;
const LONGEST_SHOWN = 300;
const IS_VALUE = /^(U?S|I|F|B|X)CONST$/;

interface Planned {
  plan: Plan;
  literals: readonly string[];
}

const cacheOf = <Value extends object>() =>
  new LRUCache<string, Value>({
    maxSize: CACHE_SIZE,
    maxEntrySize: CACHE_SIZE / 16,
    sizeCalculation: (_value, text) => 500 + text.length,
  });

/** The queries that any session has given to PREPARE, by name. They outlive a catalog. */
const prepared = new LRUCache<string, Map<string, unknown>>({ max: 500 });

/** Says what a text of SQL reads and changes, in a database with this schema. */
export class PgCatalog implements Catalog {
  readonly #byText = [cacheOf<Planned>(), cacheOf<Planned>()] as const;
  readonly #byTemplate = [cacheOf<Plan>(), cacheOf<Plan>()] as const;

  constructor(
    readonly name: string,
    readonly fingerprint: string,
    private readonly schema: Schema,
    private readonly onUnknown: () => void,
  ) {}

  readonly tables: Catalog['tables'] = () =>
    Array.from(this.schema.relationsById.values(), ({ row, columns }) => [
      row.name,
      [...columns.keys()],
    ]);

  plan(text: string, hasDefaultPath: boolean): Planned {
    const path = hasDefaultPath ? 1 : 0;
    let planned = this.#byText[path].get(text);
    if (!planned) {
      const template = text.length > LONGEST_TEXT ? undefined : templateOf(text);
      let plan = template && this.#byTemplate[path].get(template.key);
      if (!plan) {
        plan = this.#analyse(text, hasDefaultPath, template && literalsByLocation(text));
        if (template) this.#byTemplate[path].set(template.key, plan);
      }
      planned = { plan, literals: template?.literals ?? [] };
      if (!plan.isOfSession) this.#byText[path].set(text, planned);
    }
    if (planned.plan.hasUnknownName) this.onUnknown();
    return planned;
  }

  /** Comments go too, since tracers put ids into them. */
  withoutValues(text: string): string | undefined {
    try {
      const bytes = Buffer.from(text.slice(0, LONGEST_TEXT));
      let [shown, end] = ['', 0];
      for (const token of scanSync(bytes.toString()).tokens) {
        if (shown.length > LONGEST_SHOWN) return `${shown}…`;
        if (token.tokenName.endsWith('COMMENT')) continue;
        const word = bytes.toString('utf8', token.start, token.end);
        const isValue = IS_VALUE.test(token.tokenName) || /^(\w*&?'|\$\D|\.?\d)/.test(word);
        shown += (shown && token.start > end ? ' ' : '') + (isValue ? '?' : word);
        end = token.end;
      }
      return shown;
    } catch {
      return undefined;
    }
  }

  #analyse(text: string, hasDefaultPath: boolean, literals?: Map<number, number>): Plan {
    const analysis = new Analysis(this.schema, prepared);
    if (text.length > LONGEST_TEXT) analysis.giveUp();
    else analysis.text(text, { hasDefaultPath, literals, isOwn: true });
    // Its later statements may already run on another search path.
    if (hasDefaultPath && analysis.changesSession) return this.#analyse(text, false, literals);
    return new Plan(analysis);
  }
}
