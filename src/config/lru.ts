import { LRUCache } from 'lru-cache';

/** Holds at most `max` items. With its own `max` option, an LRUCache allocates room for all at once. */
export const growingLru = <Value extends NonNullable<unknown>>(max: number, ttl = 0) =>
  new LRUCache<string, Value>({ maxSize: max, sizeCalculation: () => 1, ttl });
