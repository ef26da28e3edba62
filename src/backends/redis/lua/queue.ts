/**
 * Drops batches from the old end of BullMQ's wait list: those that have expired, and those past
 * the cap. BullMQ has no cap of its own, and none that holds while no worker is alive. For
 * the same reason it drops, as "lost", the batches whose worker no longer renews their lock.
 *
 * KEYS: the wait list, the active list, the delayed set, and an upper bound of the waiting jobs.
 * ARGV: the prefix of job keys, the time, the cap, and for a batch just added its id, size and ttl.
 * A batch's id is "<expiry>.<size>.<unique>". Returns the waiting jobs (exact unless a batch was
 * added), the running batches, the oldest id, then the reason, id and data of each dropped batch.
 */
export const trimQueue = /* lua */ `
local prefix, now, cap, added = ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[3]), ARGV[4]
local reply = { 0, 0, '' }

local function sizeOf(id) return tonumber(id:match('^%d+%.(%d+)%.') or 1) end

local function expired(id) return tonumber(id:match('^%d+') or 0) <= now end

local function drop(id, reason)
  local data = redis.pcall('HGET', prefix .. id, 'data')
  redis.call('UNLINK', prefix .. id)
  for _, value in ipairs({ reason, id, type(data) == 'string' and data or '' }) do
    reply[#reply + 1] = value
  end
  return sizeOf(id)
end

local function dropOldest(reason) return drop(redis.call('LPOP', KEYS[1]), reason) end

local function dropAbandoned()
  for _, id in ipairs(redis.call('LRANGE', KEYS[2], 0, -1)) do
    if redis.call('EXISTS', prefix .. id .. ':lock') == 0 then
      redis.call('LREM', KEYS[2], 0, id)
      drop(id, 'lost')
    end
  end
  for _, id in ipairs(redis.call('ZRANGE', KEYS[3], 0, -1)) do
    if expired(id) then
      redis.call('ZREM', KEYS[3], id)
      drop(id, 'deadline')
    end
  end
end

if added then redis.call('PEXPIRE', prefix .. added, ARGV[6]) else dropAbandoned() end
local oldest = redis.call('LINDEX', KEYS[1], 0)
while oldest and expired(oldest) do
  dropOldest('deadline')
  oldest = redis.call('LINDEX', KEYS[1], 0)
end

-- Counting takes a pass over the list, so it waits until the bound reaches the cap.
local bound = tonumber(redis.pcall('GET', KEYS[4]) or '')
local waiting = added and bound and bound + ARGV[5]
if not waiting or waiting > cap then
  waiting = 0
  for _, id in ipairs(redis.call('LRANGE', KEYS[1], 0, -1)) do waiting = waiting + sizeOf(id) end
  local keep = waiting > cap and math.ceil(cap * 0.9) or cap
  while waiting > keep do waiting = waiting - dropOldest('queue-full') end
end
if waiting > 0 then redis.pcall('SET', KEYS[4], waiting, 'PX', 5000) end
-- Nobody reads BullMQ's events, and its own limit on them is lost when Redis is flushed.
if not added then redis.pcall('DEL', prefix .. 'events') end

reply[1] = waiting
reply[2] = redis.call('LLEN', KEYS[2]) + redis.call('ZCARD', KEYS[3])
reply[3] = redis.call('LINDEX', KEYS[1], 0) or ''
return reply
`;
