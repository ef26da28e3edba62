import { isMissing, toList } from '../strategies/values.js';
import type { Field, Target } from '../rule.js';
import { Skip } from '../skip.js';
import { encodeValue, sameOriginUrl } from './encode.js';
import { nameOf } from './evaluate.js';
import type { Facts } from '../facts.js';
import { encodeJson } from './body.js';

/** The encoded texts that one field can take. A request takes one of each field's. */
export interface Choices {
  field: Field;
  texts: string[];
  /** Why some of the field's values were left out. */
  skip?: Skip;
}

/** As in `params.id (body $.data.id)`. */
export function titleOf({ label, steps }: Field): string {
  const sources = steps.flatMap(({ needs }) => needs.map(nameOf));
  return sources.length > 0 ? `${label} (${sources.join(', ')})` : label;
}

/** Headers and queries can only say no in text, so "false" and "0" are false too. */
export const isTrue = (value: unknown): boolean =>
  toList(value).some((item) => item && !(typeof item === 'string' && /^(false|0)$/i.test(item)));

function encoder({ into, name }: Field, { pattern }: Target, base: string) {
  return (value: unknown): string | undefined => {
    if (into === 'url' || into === 'when') return sameOriginUrl(value as string, base);
    const text = encodeValue(into as 'params', value, pattern?.params.get(name)?.wildcard);
    return into === 'query' && text !== undefined ? `${encodeURIComponent(name)}=${text}` : text;
  };
}

function refusal(field: Field, value: unknown): Skip {
  return field.into === 'url' && typeof value === 'string' && value.trim()
    ? new Skip('cross-origin', `${titleOf(field)} is not a URL of the same origin`)
    : new Skip('bad-value', `${titleOf(field)} has a value that cannot be sent there`);
}

/** In a body a list is one value, unless its chain ends in `each`. */
export function jsonChoicesFor(field: Field, value: unknown, facts: Facts): Choices {
  const isLiteral = field.steps.length === 0;
  const values = field.steps.at(-1)?.name === 'each' ? toList(value) : [value];
  const texts = values
    .filter((one) => isLiteral || !isMissing(one))
    .map((one) => encodeJson(one, facts));
  const skip =
    texts.length > 0 ? undefined : new Skip('missing-value', `${titleOf(field)} has no value`);
  return { field, texts: [...new Set(texts)], skip };
}

/** Empty `texts` mean that the target is skipped. */
export function choicesFor(field: Field, value: unknown, target: Target, base: string): Choices {
  const { into, steps } = field;
  const values = toList(value).filter((item) => !isMissing(item));
  const encoded = values.map(encoder(field, target, base));
  const bad = encoded.indexOf(undefined);
  const skip = bad < 0 ? undefined : refusal(field, values[bad]);

  if (into === 'query' && (steps.at(-1)?.name !== 'each' || isMissing(value))) {
    return { field, texts: skip ? [] : [encoded.join('&')], skip };
  }
  const texts = [...new Set(encoded)].filter((text) => text !== undefined);
  if (values.length === 0) {
    return { field, texts, skip: new Skip('missing-value', `${titleOf(field)} has no value`) };
  }
  if (texts.length > 1 && (into === 'headers' || into === 'cookies')) {
    return {
      field,
      texts: [],
      skip: new Skip('bad-value', `${titleOf(field)} has several values`),
    };
  }
  return { field, texts, skip };
}

/** The product of the choices, one combination at a time, the last field changing fastest. */
export function* combinations(all: readonly Choices[]): Generator<[Field, string][]> {
  const last = all.at(-1);
  if (!last) {
    yield [];
    return;
  }
  for (const start of combinations(all.slice(0, -1))) {
    for (const text of last.texts) yield [...start, [last.field, text]];
  }
}
