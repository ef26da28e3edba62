import { dirname } from 'node:path';
import { MAX_DEPTH } from '../config/json-path/path.js';
import { didYouMean } from '../config/nearest.js';

const MOST_LISTED = 200;
const MOST_COUNTED = 10_000;

export const TOO_DEEP = `values may be nested ${MAX_DEPTH} levels deep at most`;

/** The lines on which a value and its members are written. */
export interface Outline {
  line: number;
  members?: Map<string, Outline>;
}

export class Faults {
  readonly warnings: { place: string; message: string }[] = [];
  readonly #listed = new Set<string>();
  #more = 0;

  add(describe: () => string): void {
    if (this.#listed.size < MOST_LISTED) this.#listed.add(describe());
    else this.#more += 1;
  }

  /** Past a point, finding more faults only delays the news of the first. */
  throwIfPlenty(): void {
    if (this.#more >= MOST_COUNTED) this.throwIfAny('at least ');
  }

  throwIfAny(qualifier = ''): void {
    const total = this.#listed.size + this.#more;
    if (total === 0) return;
    const lines = [...this.#listed].sort(new Intl.Collator('en', { numeric: true }).compare);
    if (this.#more) lines.push(`... and ${this.#more} more.`);
    const heading = `forefetch: ${qualifier}${total} ${total === 1 ? 'fault' : 'faults'} in the rules:`;
    throw new Error([heading, ...lines].join('\n'));
  }
}

/** A place in a rule file or a rule set, where faults can be reported. */
export class SourceLocation {
  constructor(
    private readonly faults: Faults,
    private readonly source: string,
    private readonly outline?: Outline,
    private readonly path = '',
  ) {}

  /** `rules/shop.yaml:14`, or `rules[0].targets[1]` where there are no lines. */
  get place(): string {
    if (this.outline) return `${this.source}:${this.outline.line}`;
    return [this.source, this.path].filter(Boolean).join(': ') || 'the rule set';
  }

  /** The folder of the rule file, or else the working directory. */
  get folder(): string {
    return /\.(ya?ml|json|[cm]?[jt]s)$/i.test(this.source) ? dirname(this.source) : '.';
  }

  at(key: string | number): SourceLocation {
    const { outline, path } = this;
    const inner = outline && (outline.members?.get(String(key)) ?? { line: outline.line });
    const step = typeof key === 'number' ? `[${key}]` : path ? `.${key}` : key;
    return new SourceLocation(this.faults, this.source, inner, path + step);
  }

  within(outline: Outline | undefined): SourceLocation {
    return new SourceLocation(this.faults, this.source, outline, this.path);
  }

  fault(cause: string): undefined {
    this.faults.add(() => `${this.place}: ${cause}`);
  }

  warn(message: string): void {
    const { warnings } = this.faults;
    if (warnings.length < MOST_LISTED) warnings.push({ place: this.place, message });
  }

  unknown(what: string, name: string, known: Iterable<string>, otherwise = ''): undefined {
    const cure = () => didYouMean(name, known) || otherwise;
    this.faults.add(() => `${this.place}: unknown ${what} ${quote(name)}.${cure()}`);
  }
}

export const quote = (text: string): string =>
  JSON.stringify(text.length > 100 ? `${text.slice(0, 100)}...` : text);

export function messageOf(error: unknown): string {
  const [line = ''] = (error instanceof Error ? error.message : String(error)).split('\n', 1);
  // The parsers recurse, and give up far past the limit.
  return line.includes('Maximum call stack size') ? TOO_DEEP : line.trim();
}

/** A rule set as it was written, not yet checked. */
export interface Draft {
  data: unknown;
  location: SourceLocation;
}
