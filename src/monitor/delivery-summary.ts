import type { Counted } from './tally.js';
import type { Stats } from './types.js';

export function summariseDelivery(rows: readonly Counted[]): Pick<Stats, 'delivery'> {
  const sum = (name: string) =>
    rows.reduce((total, { counts }) => total + (counts.get(`delivery${name}`) ?? 0), 0);
  const sent = sum('Sent');
  // Pages report their own uses, and may claim more than they were sent.
  return sent > 0
    ? { delivery: { sent, used: Math.min(sent, sum('Used')), bytes: sum('Bytes') } }
    : {};
}
