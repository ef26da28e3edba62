import type { Stats } from '../types.js';
import { bytes, number, percent } from './format.js';

export const DELIVERY_TITLE = 'Delivered to pages';

/** For the page and the command. None until a response has been sent ahead. */
export function deliveryFigures({
  delivery,
}: Stats): [label: string, value: string, note: string][] {
  if (!delivery) return [];
  const { sent, used } = delivery;
  return [
    ['Sent ahead', number(sent), 'responses, before a page asked'],
    ['Used by pages', number(used), `${percent(used / sent)} of those sent`],
    ['Size', bytes(delivery.bytes), `${bytes(delivery.bytes / sent)} on average`],
  ];
}
