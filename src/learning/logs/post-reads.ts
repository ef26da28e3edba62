// A HAR does not say which POST only reads. When in doubt, it is a write.
import { isJsonObject } from '../../http/exact-json.js';
import { isJsonType } from '../../http/request-body.js';
import { pathOf } from '../../http/url.js';
import type { Logged } from './request.js';

/** At the start of a route's name. At its end, most are nouns: /mailing-list, /spam-filter. */
const READS = /^(search|query|list|filter|find|lookup|browse|get|fetch|count|suggest)$/;
const READS_AT_END = /^(search|query|lookup)$/;
const WRITES = new RegExp(
  '^(saved?|create|new|add|insert|upsert|update|edit|modify|set|delete|remove|clear|reset|replace|' +
    'send|submit|import|(un)?subscribe|log(in|out)?|sign(in|out|up)?|auth|token|track|mutate)$',
);
const SELECTS = new RegExp(
  '^(q|query|search|terms?|filters?|where|sort(by)?|order(by)?|fields|' +
    'page(size|number|token)?|perpage|size|limit|offset|skip|take|cursor|after|first)$',
);
const COMMAND = /"(action|op|command|method)"\s*:|"\s*(insert|update|delete|drop|alter|create)\s/i;

const wordsOf = (text: string) =>
  text
    .replace(/([a-z])([A-Z])/g, '$1 $2')
    .toLowerCase()
    .match(/[a-z\d]+/g) ?? [];

function parsed(text: string | undefined): unknown {
  try {
    return JSON.parse(text ?? '');
  } catch {
    return undefined;
  }
}

function isNamedAsRead(path: string): boolean {
  const words = wordsOf(/[^/.:]*(?=\/?$)/.exec(path)?.[0] ?? '');
  return READS.test(words[0] ?? '') || READS_AT_END.test(words.at(-1) ?? '');
}

function holdsList(value: unknown, depth: number): boolean {
  if (Array.isArray(value)) return value.every(isJsonObject);
  return (
    depth > 0 && isJsonObject(value) && Object.values(value).some((it) => holdsList(it, depth - 1))
  );
}

/** The request holds nothing but filters and paging, and the response is a list. */
function selectsFromList(sent: object, answer: string): boolean {
  const keys = Object.keys(sent).map((key) => wordsOf(key).join(''));
  return keys.length >= 2 && keys.every((key) => SELECTS.test(key)) && holdsList(parsed(answer), 2);
}

export function looksLikeRead({ url, status, body, exchange }: Logged): boolean {
  const sent = exchange?.sent;
  if (status !== 200 || !sent || !isJsonType(sent.type) || COMMAND.test(sent.text)) return false;
  const [path, values] = [pathOf(url), parsed(sent.text)];
  if (!isJsonObject(values) || wordsOf(path).some((word) => WRITES.test(word))) return false;
  return isNamedAsRead(path) || (body !== undefined && selectsFromList(values, body));
}
