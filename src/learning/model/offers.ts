// Remembers which of a user's entries are waiting, in the form that the first release reads too.
import { hashOf } from './hash.js';
import type { History, Offer, Step } from './history.js';
import { dayOf } from './row.js';
import type { Table } from './table.js';

const MAX_OFFERS = 64;
/** The first release's regression: its number of signs, and its discount for each request between. */
const RELEASED = { signs: 24, patience: 0.75 };

export const isWaiting = ({ offers }: History, id: number): boolean =>
  offers.some((offer) => offer.id === id && offer.predictedAt !== undefined);

export function addOffer(
  { offers }: History,
  { id, kind }: Pick<Offer, 'id' | 'kind'>,
  at: number,
) {
  offers.push({ id, at, predictedAt: at, kind, evidence: [] });
  offers.splice(0, offers.length - MAX_OFFERS);
}

/** A worker of the first release takes a candidate for a failure unless it is told of the use. */
function creditReleased(table: Table, { kind, evidence }: Offer, day: number): void {
  const width = RELEASED.signs + 1;
  const sums = new Array<number>(RELEASED.signs * width).fill(0);
  for (const [i, sign] of evidence.entries()) sums[i * width + RELEASED.signs] = sign;
  table.add(hashOf(`calibration ${kind}`), sums, day);
}

/** Ends the offers that the visit's last request uses, and those that can no longer be used. */
export function settleOffers(table: Table, history: History, visit: readonly Step[], ttl: number) {
  const { id, at, method } = visit.at(-1) as Step;
  // A write drops the user's entries.
  if (method !== 'GET' || visit.length === 1) history.offers = [];
  history.offers = history.offers.filter((offer) => {
    if (at - (offer.predictedAt ?? offer.at) > ttl) return false;
    if (offer.evidence.length > 0) {
      if (offer.id === id) creditReleased(table, offer, dayOf(at));
      offer.evidence = offer.evidence.map(
        (sign) => Math.round(sign * RELEASED.patience * 1e3) / 1e3,
      );
    }
    return offer.id !== id;
  });
}
