import type { Client } from './connection.js';
import { isReply } from './refusals.js';
import { shardTag } from './tags.js';

const SAMPLES = 16;
let tags: string[] | undefined;

/**
 * Whether a plain connection leads to a server in cluster mode, where a script may touch only one
 * slot. Rejects with MOVED if other nodes hold some of the slots. It asks about keys, because INFO
 * and CLUSTER may be withheld.
 */
export async function inClusterMode(client: Client, prefix: string): Promise<boolean> {
  tags ??= Array.from({ length: SAMPLES }, (_, index) => shardTag('slot', index));
  const keys = tags.map((tag) => `${prefix}:{${tag}}`);
  await Promise.all(keys.map((key) => client.exists(key)));
  try {
    await client.exists(keys);
    return false;
  } catch (error) {
    if (isReply(error) && error.message.startsWith('CROSSSLOT')) return true;
    throw error;
  }
}
