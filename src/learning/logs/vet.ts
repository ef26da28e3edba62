import { loadRules } from '../../rules/index.js';
import { percentDecode } from '../../rules/strategies/values.js';
import type { LearnedRule } from '../index.js';
import { holdsSecret } from '../model/secrets.js';
import { looksSecret } from './redact.js';
import { ruleSetOf } from './rule-file.js';

/** The text that a rule has copied from requests. */
function literalsOf({ trigger, target }: LearnedRule): string[] {
  const { route, url, params, query, body, variables } = target;
  const values = [params, query, body, variables].flatMap((part) => Object.values(part ?? {}));
  return [trigger.route, route, url, ...values].flatMap((it) =>
    typeof it === 'string' || typeof it === 'number' ? String(it) : [],
  );
}

function loads(rule: LearnedRule): boolean {
  try {
    return loadRules(ruleSetOf([rule]), {}).rules.length === 1;
  } catch {
    return false;
  }
}

/**
 * Keeps the rules that `check` accepts and that are fit to be committed. One person with several
 * addresses counts as several users, so the predictor's bar alone does not keep their URLs out.
 */
export function vet(
  learned: readonly LearnedRule[],
  isPrivate: (word: string) => boolean = () => false,
): { rules: LearnedRule[]; unsafe: number } {
  const risky = (text: string) =>
    holdsSecret(text) ||
    looksSecret(text) ||
    text
      .split(/[/?&=]/)
      .some((word) => isPrivate(percentDecode(word.replaceAll('\\', '')) ?? word));
  const rules = learned.filter((rule) => !literalsOf(rule).some(risky) && loads(rule));
  return { rules, unsafe: learned.length - rules.length };
}
