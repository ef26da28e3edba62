import slotOf from 'cluster-key-slot';

const SLOTS = 16_384;
const NEAR = 32;

/** 1/2, 1/4, 3/4, 1/8, …: however many are taken, they lie evenly between 0 and 1. */
const spread = (index: number): number =>
  index === 0 ? 0 : ((index % 2) + spread(index >> 1)) / 2;

/** A shard's hash tag, chosen so that the shards fall evenly over a cluster's slots, and so its nodes. */
export function shardTag(name: string, index: number): string {
  if (index === 0) return name;
  const wanted = slotOf(name) + spread(index) * SLOTS;
  for (let salt = 0; ; salt++) {
    const tag = `${name}/${index}/${salt}`;
    if ((slotOf(tag) - wanted + 2 * SLOTS) % SLOTS < NEAR) return tag;
  }
}
