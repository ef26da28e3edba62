import type { Alias, LineCounter, Scalar, YAMLMap } from 'yaml';
import packages from '../../config/packages.cjs';
import {
  messageOf,
  quote,
  type Draft,
  type Outline,
  type SourceLocation,
} from '../source-location.js';

const MAX_REPEATED = 250_000;

interface Built extends Outline {
  value: unknown;
  /** How many values it holds once its aliases are expanded. */
  size: number;
}

/** `007`, `1.10` and long ids would change on their way through a number, so they stay text. */
const scalarValue = ({ value, source }: Scalar): unknown =>
  typeof value === 'number' && String(value) !== source ? source : value;

/**
 * Builds values and their lines in one pass. The library's own conversion and its check for
 * repeated keys both take quadratic time, and it refuses an anchor that is used 100 times.
 */
class Builder {
  readonly #anchors = new Map<string, Built>();
  #repeated = 0;
  line = 1;

  constructor(
    private readonly lines: LineCounter,
    private readonly location: SourceLocation,
  ) {}

  build(node: unknown): Built {
    const { isAlias, isMap, isNode, isScalar, isSeq } = packages.yaml();
    if (isNode(node) && node.range) this.line = this.lines.linePos(node.range[0]).line;
    if (isAlias(node)) return this.#expand(node);
    const built: Built = { line: this.line, value: null, size: 1 };
    if (isScalar(node)) built.value = scalarValue(node);
    else if (isMap(node)) this.#fill(built, this.#pairs(node), Object.fromEntries);
    else if (isSeq(node)) {
      const items = new Map(node.items.map((item, index) => [String(index), this.build(item)]));
      this.#fill(built, items, (entries) => entries.map(([, value]) => value));
    }
    if (isNode(node) && node.anchor) this.#anchors.set(node.anchor, built);
    return built;
  }

  #fill(built: Built, members: Map<string, Built>, make: (all: [string, unknown][]) => unknown) {
    built.members = members;
    built.value = make([...members].map(([key, { value }]) => [key, value]));
    for (const { size } of members.values()) built.size += size;
  }

  #pairs(node: YAMLMap): Map<string, Built> {
    const members = new Map<string, Built>();
    const merged: Built[] = [];
    for (const pair of node.items) {
      const { value, line } = this.build(pair.key);
      const key = String(value);
      const member = { ...this.build(pair.value), line };
      if (members.has(key)) this.location.within(member).fault(`duplicate key ${quote(key)}.`);
      if (key !== '<<' || !member.members) members.set(key, member);
      else if (Array.isArray(member.value)) merged.push(...membersOf(member).values());
      else merged.push(member);
    }
    for (const [key, member] of merged.flatMap((other) => [...membersOf(other)])) {
      if (!members.has(key)) members.set(key, member);
    }
    return members;
  }

  #expand({ source }: Alias): Built {
    const built = this.#anchors.get(source);
    if (!built) throw new Error(`the alias *${source} needs an anchor that ends before it.`);
    this.#repeated += built.size;
    if (this.#repeated > MAX_REPEATED) {
      throw new Error('aliases expand to more than 250,000 values. Use fewer of them.');
    }
    return built;
  }
}

const membersOf = ({ members }: Built) => (members ?? new Map()) as Map<string, Built>;

/** Characters that look like spaces, which the parser's messages do not name. */
function spacingAdvice(text: string): string {
  if (/^ *\t/m.test(text)) return ' Indent with spaces, not tabs.';
  return /(^ *|:)\u00a0/m.test(text) ? ' Replace its no-break spaces with plain ones.' : '';
}

export function readYaml(text: string, location: SourceLocation): Draft[] {
  const yaml = packages.yaml();
  const lineCounter = new yaml.LineCounter();
  const documents = yaml.parseAllDocuments(text, {
    lineCounter,
    uniqueKeys: false,
    prettyErrors: false,
  });
  const builder = new Builder(lineCounter, location);
  return documents.flatMap(({ contents, errors }) => {
    for (const error of errors) {
      const { line } = lineCounter.linePos(error.pos[0]);
      const cure = /\[\*\]/.test(text.slice(Math.max(0, error.pos[0] - 2), error.pos[0] + 4));
      const advice = cure ? ' Put a path with brackets in quotes.' : spacingAdvice(text);
      location.within({ line }).fault(`not valid YAML: ${messageOf(error)}.${advice}`);
    }
    if (errors.length > 0) return [];
    try {
      const built = builder.build(contents);
      return built.value === null ? [] : { data: built.value, location: location.within(built) };
    } catch (error) {
      return location.within({ line: builder.line }).fault(messageOf(error)) ?? [];
    }
  });
}
