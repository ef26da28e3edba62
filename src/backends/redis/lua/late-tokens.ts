import { MAX_DROPS } from '../../store.js';
import { VERSION_FUNCTIONS } from './versions.js';

// KEYS[1] is the board and KEYS[2] the drops: a sorted set of the tags that were last invalidated, by
// time. Its member "" holds the time from which it is complete. Redis may evict it, so the board
// holds the time of the latest drop too; and a board that is lost fences every running handler.

const KEEP_DROPS_MS = 3_600_000;

/** ARGV: the time, how long to keep the board, then tokens. */
export const noteDrops = /* lua */ `${VERSION_FUNCTIONS}
local last = readBoard(KEYS[1], { 'dropped' })[3]
-- Each is later than the one before, whatever its sender's clock says.
local at = string.format('%.3f', math.max(tonumber(ARGV[1]), (tonumber(last) or 0) + 0.002))
-- A script that has written may go on writing when Redis is out of memory.
redis.call('HDEL', KEYS[1], 'dropped')
redis.call('HSET', KEYS[1], 'dropped', at)
keep(KEYS[1], tonumber(ARGV[2]))
-- A handler that found no drop on the board would take an earlier board's drops for new ones.
if last == '' or type(redis.pcall('ZSCORE', KEYS[2], '')) ~= 'string' then
  redis.call('UNLINK', KEYS[2])
  redis.call('ZADD', KEYS[2], tonumber(last) and last or 0, '')
end
for i = 3, #ARGV do redis.call('ZADD', KEYS[2], 'GT', at, ARGV[i]) end
local over = redis.call('ZCARD', KEYS[2]) - ${MAX_DROPS}
if over > 0 then
  local horizon = redis.call('ZSCORE', KEYS[2], '')
  local cut = redis.call('ZRANGE', KEYS[2], over, over, 'WITHSCORES')[2]
  redis.call('ZREMRANGEBYRANK', KEYS[2], 0, over)
  redis.call('ZADD', KEYS[2], tonumber(cut) > tonumber(horizon) and cut or horizon, '')
end
redis.call('PEXPIRE', KEYS[2], ${KEEP_DROPS_MS})
`;

/** ARGV: a time, then tokens. Returns 0 only if it is certain that none was dropped since then. */
export const droppedSince = /* lua */ `
local since = tonumber(ARGV[1])
if (tonumber(redis.call('HGET', KEYS[1], 'dropped') or 0) or math.huge) <= since then return 0 end
local times = redis.pcall('ZMSCORE', KEYS[2], '', unpack(ARGV, 2))
if not times[1] then return 1 end
for _, at in ipairs(times) do
  if at and tonumber(at) > since then return 1 end
end
return 0
`;

/** KEYS: tokens. ARGV: nothing, or a value for those that are missing and how long to keep all. */
export const readLate = /* lua */ `${VERSION_FUNCTIONS}
return readTokens(KEYS, ARGV[1], tonumber(ARGV[2] or 0))
`;
