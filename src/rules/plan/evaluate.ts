import { within } from '../../config/timing.js';
import { PARTS, PATH_PARTS, type Part, type Trigger } from '../strategies/define.js';
import { compilePath, MAX_DEPTH } from '../../config/json-path/path.js';
import { canonicalName } from '../compile/steps.js';
import { pick, type Facts } from '../facts.js';
import type { Field, Need, Rule, Step } from '../rule.js';
import { Skip } from '../skip.js';

const STRATEGY_TIMEOUT = 5000;

const EXPLANATIONS: Partial<Record<Skip['reason'], string>> = {
  'missing-value': 'it was not collected',
  'no-body': 'the response had no body',
  'not-json': 'the body is not JSON',
  'too-large': `it is too large, or nested more than ${MAX_DEPTH} levels deep`,
};

export const nameOf = ({ part, name }: Need): string => (name ? `${part} ${name}` : part);

/** The value of a need, as a copy: several targets read the same facts. */
export function factFor(need: Need, facts: Facts, label: string): unknown {
  const reason = facts.unavailable?.[need.key];
  if (reason) {
    const why = EXPLANATIONS[reason] ?? 'it is not plain data';
    throw new Skip(reason, `${label}: cannot read ${nameOf(need)}: ${why}`);
  }
  const value = facts.values[need.key];
  return typeof value === 'object' ? structuredClone(value) : value;
}

function triggerFor(step: Step, label: string, rule: Rule, facts: Facts): Trigger {
  function read(part: Part, written?: string): unknown {
    const name = canonicalName(part, written);
    const declared = step.needs.filter((need) => need.part === part);
    const need = declared.find((it) => it.name === name) ?? declared.find((it) => !it.name);
    if (!need) {
      const cure = `add "${part}", or the name or path that it reads there, to its "reads"`;
      throw new Skip('strategy-failed', `${label}: ${step.name} read undeclared ${part}: ${cure}`);
    }
    if (part === 'params') return pick(rule.pattern.match(facts.path) ?? {}, { name });
    const value = factFor(need, facts, label);
    if (name === undefined || need.name !== undefined) return value;
    const isJson = PATH_PARTS.includes(part);
    return pick(value, { name, select: isJson ? compilePath(name) : undefined });
  }

  const { method, path, status } = facts;
  const trigger: Record<string, unknown> = { method, path, status };
  for (const part of PARTS) trigger[part] = (name?: string) => read(part, name);
  return trigger as unknown as Trigger;
}

/** The kind of an error and where it was thrown. Its message may quote traffic, so it is left out. */
function traceOf(error: unknown): string {
  if (!(error instanceof Error)) return '';
  const frames = error.stack?.replace(error.message, '') ?? '';
  return ` with ${error.name}${/^ {3}( at .*:\d+.*)$/m.exec(frames)?.[1] ?? ''}`;
}

/** Runs a field's steps. Throws nothing but a Skip. */
export async function evaluate(
  { into, label, literal, steps }: Omit<Field, 'name'>,
  rule: Rule,
  facts: Facts,
  onStep?: (strategy: string, value: unknown) => void,
): Promise<unknown> {
  let input = literal;
  for (const step of steps) {
    try {
      const trigger = triggerFor(step, label, rule, facts);
      if (step.operands) {
        const sides: unknown[] = [];
        for (const side of step.operands)
          sides.push(await evaluate({ into, label, ...side }, rule, facts, onStep));
        input = sides;
      }
      input = step.strategy.run?.({ input, options: step.options, trigger, into });
      if (typeof (input as PromiseLike<unknown> | undefined)?.then === 'function') {
        input = await within(STRATEGY_TIMEOUT, Promise.resolve(input));
      }
      onStep?.(step.name, input);
    } catch (error) {
      if (error instanceof Skip) throw error;
      throw new Skip('strategy-failed', `${label}: ${step.name} failed${traceOf(error)}`);
    }
  }
  return input;
}
