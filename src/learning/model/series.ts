// Pages that are read in order: `/ch-10.html` after `/ch-09.html`, or `/terms-c` after `/terms-b`.
import type { Step } from './history.js';

/** A series goes on after this many requests for other things. */
const REACH = 3;

export interface Sequel {
  /** How many requests ago the page before it was. */
  back: number;
  direction: 1 | -1;
  /** How many steps in that direction the user has taken already. */
  run: number;
}

const LAST_NUMBER = /(?<!\d)(\d{1,6})(\D*)$/;
/** `10`, `ch10`, `myPage2`, `10a` or `s01e02`. */
const NUMBERED = /^(([A-Z]+|[A-Z]?[a-z]*([A-Z][a-z]{2,})*)\d+|\d\d?[a-z]|[sS]\d+[eE]\d+)$/;
const HEX = /^(?=.*[a-f].*[a-f])[\da-f]{5,}$|^[a-f][1-9]\d{4,}$/i;

/** The run of letters and digits around a position. */
function wordAt(url: string, at: number): string {
  let start = at;
  while (/[\da-z%]/i.test(url.charAt(start - 1))) start--;
  return (/^[\da-z%]*/i.exec(url.slice(start))?.[0] ?? '').replace(/^.*%[\da-f]{2}(?=.)/i, '');
}

/** A hash or a random suffix, such as `50fc45` or `x7k2p9`. */
const isRandom = (word: string) => /\d/.test(word) && (HEX.test(word) || !NUMBERED.test(word));

/** A small number or a year. A larger one may be random, until the user has counted up to it. */
function looksCounted(url: string): boolean {
  const digits = LAST_NUMBER.exec(url)?.[1] ?? '';
  return Number(digits) < 1000 || /^(19|20)\d\d$/.test(digits);
}

/** A number that is a whole segment or value is left to the rules, which know ids from pages. */
export function neighbourOf(url: string, direction: number): string | undefined {
  const found = LAST_NUMBER.exec(url);
  if (!found?.[1] || url.includes('?') || isRandom(wordAt(url, found.index))) return undefined;
  if (/%[\da-f]?$/i.test(url.slice(0, found.index + found[1].length - 1))) return undefined;
  const [before, after = ''] = [url.slice(0, found.index), found[2]];
  if (/[\da-f]{8}/i.test(url) || (before.endsWith('/') && /^(\/|$)/.test(after))) return undefined;
  const number = Number(found[1]) + direction;
  const width = found[1].startsWith('0') || found[1].length === 2 ? found[1].length : 0;
  return number < 0 ? undefined : before + String(number).padStart(width, '0') + after;
}

/** Nothing marks a letter as a counter, until the user has asked for the one before it. */
function nextLetter(url: string, visit: readonly Step[]): string | undefined {
  for (const { url: other } of visit.slice(-2 * REACH)) {
    if (other.length !== url.length || other === url) continue;
    let at = 0;
    while (other[at] === url[at]) at++;
    const [code, rest] = [url.charCodeAt(at), url.slice(at + 1)];
    const follows = code === other.charCodeAt(at) + 1 && other.endsWith(rest);
    if (follows && /[b-y]/i.test(url.charAt(at)) && !isRandom(wordAt(url, at))) {
      return url.slice(0, at) + String.fromCharCode(code + 1) + rest;
    }
  }
  return undefined;
}

/** What would go on from each of the last few requests. */
export function seriesOf(visit: readonly Step[]): Map<string, Sequel> {
  const sequels = new Map<string, Sequel>();
  const seen = new Set(visit.map(({ url }) => url));
  const recent = visit.slice(-1 - REACH);
  for (const [at, { method, url }] of recent.entries()) {
    if (method !== 'GET') continue;
    const back = recent.length - 1 - at;
    for (const direction of [-1, 1] as const) {
      const next = neighbourOf(url, direction);
      if (!next || seen.has(next)) continue;
      let run = 0;
      while (run < 2 * REACH && seen.has(neighbourOf(url, -direction * (run + 1)) ?? '')) run++;
      if (run > 0 || looksCounted(url)) sequels.set(next, { back, direction, run });
    }
    const lettered = nextLetter(url, visit);
    if (lettered && !seen.has(lettered)) sequels.set(lettered, { back, direction: 1, run: 1 });
  }
  return sequels;
}
