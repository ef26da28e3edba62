// Repeats a user's own steps with other values: after `/a/1` came `/a/1/b`, so after `/a/2` comes
// `/a/2/b`. A lone script gets from this what a crowd gets from rules.
import { sortOf } from './folders.js';
import type { Step } from './history.js';
import { moveBetween, moved } from './moves.js';

const MAX_MATCHES = 6;
/** A value may come from the current request, or from one this many before it. */
const REACH = 2;
const MAX_STRIDE = 1000;
const FADE = 0.8;
/** A word with a digit in it. Percent escapes count as part of the word. */
const VALUE = /(?<![a-z\d%])([a-z%]*\d[a-z\d%]*)/i;
const COUNTER = /^(\D*)(\d{1,15})$/;

interface Parts {
  /** Fixed text at even positions, values at odd ones. */
  parts: string[];
  form: string;
  /** Its depth and sort: looser than the form, since any word may differ. */
  layout: string;
}

const known = new WeakMap<Step, Parts>();

function partsOf(step: Step): Parts {
  let found = known.get(step);
  if (!found) {
    const parts = step.url.split(VALUE);
    const form = `${step.method} ${parts.filter((_, at) => at % 2 === 0).join(' ')}`;
    const layout = `${step.method} ${step.url.split('/').length} ${sortOf(step.url)}`;
    known.set(step, (found = { parts, form, layout }));
  }
  return found;
}

/** `now`, moved as far as it is from `from` to `to`. */
function advanced(from: string, to: string, now: string): string | undefined {
  const [start, end, current] = [from, to, now].map((value) => COUNTER.exec(value));
  if (!start || !end || !current?.[2]) return undefined;
  const stride = Number(end[2]) - Number(start[2]);
  const sum = Number(current[2]) + stride;
  if (Math.abs(stride) > MAX_STRIDE || sum < 0) return undefined;
  // Pages are often counted from 1, and an app may fail on page 0.
  if (sum === 0 && stride === -1 && Number(end[2]) > 0) return undefined;
  const width = current[2].startsWith('0') ? current[2].length : 0;
  return `${current[1]}${String(sum).padStart(width, '0')}`;
}

/** What is to `now` as `to` is to `from`. */
function analogous(from: Parts, to: Parts, now: Parts): string {
  const parts = to.parts.map((part, at) => {
    if (at % 2 === 0) return part;
    const [old = '', current = ''] = [from.parts[at], now.parts[at]];
    if (from.form === to.form)
      return old === part ? current : (advanced(old, part, current) ?? part);
    return now.parts[from.parts.indexOf(part)] ?? part;
  });
  return parts.join('');
}

/** URLs by the share of the user's like steps that point to them, and that came in time. */
export function analogiesOf(visit: readonly Step[], ttl: number): Map<string, number> {
  const all = visit.map(partsOf);
  const last = all.length - 1;
  const shares = new Map<string, number>();
  let [weight, total, matches] = [1, 1, 0];
  for (let at = last - 1; at >= 0 && matches < MAX_MATCHES; at--) {
    if (all[at]?.form !== all[last]?.form) continue;
    const [step, next] = [visit[at] as Step, visit[at + 1] as Step];
    const urls = new Set<string>();
    for (let back = 0; back <= REACH && next.method === 'GET' && next.at - step.at <= ttl; back++) {
      const [from, now] = [all[at - back], all[last - back]];
      if (!from || from.form !== now?.form) break;
      urls.add(analogous(from, all[at + 1] as Parts, now));
    }
    // Where values were carried over, that explains the step better than the bare URL does.
    if (urls.size > 1) urls.delete(next.url);
    for (const url of urls) shares.set(url, (shares.get(url) ?? 0) + weight);
    total += weight;
    weight *= FADE;
    matches += 1;
  }
  for (const [url, sum] of shares) shares.set(url, sum / total);
  return shares;
}

/** The same for values that are words: the user's moves from URLs that are laid out alike. */
export function ownMovesOf(visit: readonly Step[]): Map<string, number> {
  const step = visit.at(-1) as Step;
  const shares = new Map<string, number>();
  let [weight, total, matches] = [1, 1, 0];
  for (let at = visit.length - 2; at >= 0 && matches < MAX_MATCHES; at--) {
    const [from, to] = [visit[at] as Step, visit[at + 1] as Step];
    if (from.id === step.id || partsOf(from).layout !== partsOf(step).layout) continue;
    const move = to.method === 'GET' && moveBetween(from.url, to.url);
    const url = move && moved(step.url, move);
    if (url) shares.set(url, (shares.get(url) ?? 0) + weight);
    total += weight;
    weight *= FADE;
    matches += 1;
  }
  for (const [url, sum] of shares) shares.set(url, sum / total);
  return shares;
}
