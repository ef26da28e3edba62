import { Document, isMap, isScalar, visit, type YAMLSeq } from 'yaml';
import type { RuleSet } from '../../rules/index.js';
import type { LearnedRule } from '../index.js';
import type { Score } from './replay.js';

const SCHEMA = 'yaml-language-server: $schema=../node_modules/forefetch/dist/rules.schema.json';

const NEEDS_READ_ONLY =
  'The target is a POST that looks like a read. If it is one, its route needs readOnly(); if not, delete this rule.';
const NEEDS_GRAPHQL = 'The GraphQL route needs graphql() before trigger() and target().';

/** `later` is how the rule did on requests that it was not learned from. */
export type Found = LearnedRule & { later?: Score };

export const percent = (share: number): string => `${Math.round(share * 1000) / 10}%`;

export const ruleSetOf = (rules: readonly LearnedRule[]): RuleSet =>
  ({ rules: rules.map(({ trigger, target }) => ({ trigger, targets: [target] })) }) as RuleSet;

function commentOn({ support, confidence, later }: Found): string {
  const seen = `support ${Math.round(support)}`;
  if (!later) return `${seen}, confidence ${percent(confidence)}`;
  const { hits, prefetches } = later;
  if (prefetches === 0) return `${seen}, hit rate unknown (nothing in the later part set it off)`;
  return `${seen}, hit rate ${percent(hits / prefetches)} (${hits} of ${prefetches} prefetches used)`;
}

/** What the app must do for a rule to work, beyond `trigger()` and `target()`. */
function needsOf({ trigger, target }: Found): string[] {
  if (target.method === 'POST') return [NEEDS_READ_ONLY];
  return (target.operation ?? trigger.operation) ? [NEEDS_GRAPHQL] : [];
}

/** The comments hold only numbers and `heading`, never text from a log. */
export function ruleFile(rules: readonly Found[], heading: string[]): string {
  const document = new Document(ruleSetOf(rules), { aliasDuplicateObjects: false });
  document.commentBefore = [SCHEMA, ...heading].map((line) => ` ${line}`).join('\n');
  (document.get('rules') as YAMLSeq).items.forEach((item, index) => {
    if (!isMap(item)) return;
    const rule = rules[index] as Found;
    item.commentBefore = [commentOn(rule), ...needsOf(rule)].map((line) => ` ${line}`).join('\n');
    item.spaceBefore = index > 0;
  });
  visit(document, {
    Map(key, node) {
      node.flow =
        (key === 'value' || node.has('strategy')) &&
        node.items.every(({ value }) => isScalar(value));
    },
    Scalar(_key, node) {
      if (typeof node.value === 'string' && /[^!-~]/.test(node.value)) node.type = 'QUOTE_DOUBLE';
    },
  });
  // Only a quoted string can hold these, and there an escape means the same.
  return document
    .toString({ lineWidth: 0, doubleQuotedAsJSON: true })
    .replace(
      /[\x7f-\x9f\u2028-\u202e\u2066-\u2069\ufeff]/g,
      (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
    );
}
