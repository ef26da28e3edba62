import { parseCommon } from './common.js';
import { parseOtherFormats } from './formats.js';
import { readRecord } from './json.js';
import type { Completion, Logged } from './request.js';
import { timeOf } from './time.js';

export type Parsed = (Logged & { cut?: boolean }) | Completion | 'other' | undefined;

const CRI = /^(\d{4}-\S+) std(?:out|err) [FP] /;
const JSON_START = /\{\s*"/;
const LEADING_TIME = /^(?:(?:\d+ )?<\d+>\d? ?)?(\d{4}-\d\d-\d\dT\S+)/;
const MAX_NESTING = 3;

function objectIn(text: string): Record<string, unknown> | undefined {
  // A failed parse is slow, and most lines that would fail show it at their end.
  if (!text.endsWith('}')) return undefined;
  try {
    return JSON.parse(text) as Record<string, unknown>;
  } catch {
    return undefined;
  }
}

/** What a container wrote, and when. A runtime splits long lines, so this may be part of one. */
export function unwrap(line: string): [text: string, time?: string] {
  const cri = CRI.exec(line);
  if (cri) return [line.slice(cri[0].length), cri[1]];
  const { log, time } = (line.startsWith('{"log":"') && objectIn(line)) || {};
  return typeof log === 'string' ? [log, typeof time === 'string' ? time : undefined] : [line];
}

function parseJsonLine(line: string, start: number, nesting: number): Parsed {
  // A comma or a bracket follows each record of an exported array.
  const record = objectIn(line.slice(start, ',]'.includes(line.at(-1) ?? '') ? -1 : undefined));
  const read = record && readRecord(record);
  if (!read || 'url' in read || 'completes' in read) return read;
  const { message, at } = read;
  const inner = message && nesting < MAX_NESTING ? parseLine(message, nesting + 1) : undefined;
  if (typeof inner !== 'object') return 'other';
  if ('completes' in inner) return inner;
  return { ...inner, at: inner.at ?? (at || undefined), cut: false };
}

/** One line of any known format, after any prefix that syslog or a supervisor gave it. */
export function parseLine(line: string, nesting = 0): Parsed {
  const start = line.search(JSON_START);
  // Only a line of a text format has a quote before its first brace.
  const parsed =
    start < 0 || line.indexOf('"') < start
      ? (parseCommon(line) ?? parseOtherFormats(line))
      : parseJsonLine(line, start, nesting);
  if (typeof parsed === 'object' && 'url' in parsed && parsed.at === undefined) {
    parsed.at = timeOf(LEADING_TIME.exec(line)?.[1] ?? '') || undefined;
  }
  return parsed;
}
