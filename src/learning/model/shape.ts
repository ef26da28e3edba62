// Tells the fixed parts of a URL from its values, without being told the routes.
import { percentDecode } from '../../rules/strategies/values.js';
import { hashOf } from './hash.js';
import { findItem } from './row.js';
import { split } from './split.js';
import type { Vote, Table } from './table.js';
import { splitVirtual } from './virtual-url.js';

/** Stands for a variable segment. No URL that is learned holds a space. */
export const GAP = ' ';
const MAX_SEGMENTS = 12;
const MAX_SLOTS = 8;
const ROOT = hashOf('segments');
/** The item that counts a parent's children that had never been seen. */
const NEW = 0;
const QUOTA = 3;

const ID = /^\d+$|\d{3}|^(?=\D*\d)[\da-f-]{8,}$|^(?=\D*\d\D*\d)[\w-]{16,}$/i;

/** A path segment is named `p` and its position; a query value, `?` and its key. */
export type Slot = [name: string, value: string];

export interface Shape {
  /** The path, with a gap for each variable segment. */
  path: string;
  slots: Slot[];
}

/** A route says little if it has a wildcard, or two parameters in a row as in `/:kind/:id`. */
function hintsOf(route: string | undefined, segments: number): string[] | undefined {
  if (!route || /[*{(?]|^\/:|:[^/]*\/:/.test(route)) return undefined;
  const hints = route.split('/');
  return hints.length === segments ? hints : undefined;
}

/**
 * A word is fixed once several users have used it there. Where new words keep coming, as slugs do,
 * it must also take a good share of the traffic.
 */
function isFixed(table: Table, parent: number, child: number, vote: Vote): boolean {
  const known = table.get(child);
  const siblings = table.get(parent);
  const novel = findItem(siblings, NEW)?.count ?? 0;
  const open = novel >= 12 && novel >= 0.15 * (siblings?.votes ?? 0);
  if (table.vote(parent, vote, QUOTA)) {
    table.credit(parent, known ? child : NEW, false, vote.day);
  }
  if (known?.text === undefined) {
    if (!known && !table.admits(child, vote)) return false;
    // Its own children vote for it from now on; a leaf needs a vote to outlast the one-offs.
    table.vote(child, vote, 1);
    if (!table.vouch(child, undefined, vote, () => '')) return false;
  }
  return !open || (findItem(siblings, child)?.count ?? 0) >= 0.2 * (siblings?.votes ?? 0);
}

/** Learns from the URL too. Undefined for one that no rule could rebuild. */
export function shapeOf(
  table: Table,
  url: string,
  route: string | undefined,
  vote: Vote,
): Shape | undefined {
  const mark = url.indexOf('?');
  const segments = split(url, '/', 0, mark < 0 ? url.length : mark);
  if (segments.length > MAX_SEGMENTS) return undefined;
  const hints = hintsOf(route, segments.length);
  // What marks a virtual URL is never a value: a rule could not spell it.
  const virtual = url.includes('/~') ? splitVirtual(segments.join('/')) : undefined;
  const real = virtual ? virtual.path.split('/').length : segments.length;
  const slots: Slot[] = [];
  let path = '';
  let parent = ROOT;
  for (let at = 1; at < segments.length; at++) {
    const segment = segments[at] ?? '';
    const child = hashOf(segment, parent);
    const fixed =
      segment === '' ||
      at >= real ||
      (hints
        ? !hints[at]?.includes(':')
        : !ID.test(segment) && isFixed(table, parent, child, vote));
    path += `/${fixed ? segment : GAP}`;
    parent = fixed ? child : hashOf(GAP, parent);
    if (fixed) continue;
    const value = percentDecode(segment);
    if (value === undefined) return undefined;
    slots.push([`p${at}`, value]);
  }
  for (const pair of mark < 0 ? [] : split(url, '&', mark + 1)) {
    const equals = pair.indexOf('=');
    const name = `?${pair.slice(0, equals)}`;
    const value = percentDecode(pair.slice(equals + 1));
    if (equals < 1 || value === undefined || slots.at(-1)?.[0] === name) return undefined;
    slots.push([name, value]);
  }
  return slots.length > MAX_SLOTS ? undefined : { path, slots };
}
