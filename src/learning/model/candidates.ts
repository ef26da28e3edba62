// Gathers the URLs that could come next.
import { evidenceFor, nextChance, type Prospect } from './evidence.js';
import { hashOf } from './hash.js';
import type { Kind } from './history.js';
import { backed, EARLIER, outlookAt, shareOf, type Moment, type Outlook } from './outlook.js';
import { spoilsPoll } from './polls.js';
import type { Row } from './row.js';

const MAX_CANDIDATES = 16;

export interface Candidate {
  id: number;
  url: string;
  kind: Kind;
  evidence: number[];
}

interface Lead {
  id: number;
  url: string | undefined;
  promise: number;
}

/** A URL gets here by passing the bar, by being the user's own, or by being made from their own. */
function leadsOf(outlook: Outlook): Map<number, Lead> {
  const leads = new Map<number, Lead>();
  const note = (id: number, promise: number, url?: string) => {
    const lead = leads.get(id) ?? { id, url, promise: 0 };
    lead.url ??= url;
    lead.promise += promise;
    leads.set(id, lead);
  };
  const noteUrl = (url: string, promise: number) => note(hashOf(url), promise, url);
  const noteItems = (row: Row | undefined, weight: number) => {
    for (const { id, count } of row?.items ?? []) {
      if (count > 1) note(id, weight * shareOf(row, count, outlook.day));
    }
  };

  const { ruled, moves, children, analogies, ownMoves } = outlook;
  noteItems(outlook.row, 1);
  noteItems(outlook.pair, 0.5);
  noteItems(outlook.folder, 0.5);
  for (const row of outlook.earlier) noteItems(row, 1 / EARLIER);
  for (const [at, { id, method, url }] of outlook.visit.entries()) {
    if (method === 'GET') note(id, 0.25 / (outlook.visit.length - at), url);
  }
  for (const [url, { next, soon }] of outlook.habits.after) noteUrl(url, next + soon / 2);
  for (const [url, { back, direction, run }] of outlook.series) {
    noteUrl(url, (direction > 0 || run > 0 ? 0.5 : 0.1) / (1 + back));
  }
  for (const [url, share] of outlook.siblings) noteUrl(url, share / 3);
  if (outlook.nextSibling) noteUrl(outlook.nextSibling, 0.1);
  for (const made of [ruled, ...moves, children, analogies, ownMoves]) {
    for (const [url, share] of made) noteUrl(url, share);
  }
  return leads;
}

/** Repeating what was just served takes a reason: that others, or this user, ask twice. */
const mayRepeat = ({ step, row, ruled, habits, revisits, features }: Outlook): boolean =>
  revisits ||
  features.reloads > 0 ||
  ruled.has(step.url) ||
  habits.after.has(step.url) ||
  backed(row, step.id) !== undefined;

/** The most promising of those that are `wanted`. */
export function candidatesAfter(
  moment: Moment,
  wanted: (id: number, url: string) => boolean,
): Candidate[] {
  const outlook = outlookAt(moment);
  const { table, step, visit, habits } = outlook;
  const leads = leadsOf(outlook);
  for (const { id } of moment.history.steps.slice(moment.index + 1)) leads.delete(id);

  const prospects: Prospect[] = [];
  for (const lead of [...leads.values()].sort((a, b) => b.promise - a.promise)) {
    const { id, url = table.get(id)?.text } = lead;
    if (!url || !wanted(id, url)) continue;
    const own = visit.filter((one) => one.id === id);
    if (spoilsPoll(outlook, own, habits.after.get(url)?.delay)) continue;
    if (id === step.id && !mayRepeat(outlook)) continue;
    if (prospects.push({ id, url, own, next: nextChance(outlook, id, url) }) === MAX_CANDIDATES)
      break;
  }
  return prospects.map((prospect) => {
    const { id, url, own } = prospect;
    const kind = id === step.id ? 'same' : own.length > 0 ? 'seen' : 'new';
    return { id, url, kind, evidence: evidenceFor(outlook, prospect, prospects) };
  });
}
