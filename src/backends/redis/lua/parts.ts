import { MAX_PARTS } from '../../part-cap.js';

/**
 * Lists a part by its expiry, and gives the names of those that are now past the cap of its band.
 * KEYS[1]: the list. ARGV: the name, its ttl, the time, its expiry, and the first and last expiry of the band.
 */
export const listPart = /* lua */ `
redis.call('ZADD', KEYS[1], ARGV[4], ARGV[1])
if redis.call('PTTL', KEYS[1]) < tonumber(ARGV[2]) then redis.call('PEXPIRE', KEYS[1], ARGV[2]) end
redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', ARGV[3])
local excess = redis.call('ZCOUNT', KEYS[1], ARGV[5], ARGV[6]) - ${MAX_PARTS}
if excess <= 0 then return {} end
local names = redis.call('ZRANGEBYSCORE', KEYS[1], ARGV[5], ARGV[6], 'LIMIT', 0, math.min(excess, 100))
redis.call('ZREM', KEYS[1], unpack(names))
return names
`;
