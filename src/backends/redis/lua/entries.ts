import { LINGER_MS } from '../../store.js';
import { WRITABLE_FUNCTION } from './server.js';
import { STAMP_FUNCTION, VERSION_FUNCTIONS } from './versions.js';

// KEYS[1], an entry, is a hash of:
//   m  "<format> <id> <stamp> <fresh until> <usable until> <digest> <flags>", where the flags are
//      o (single use), a (awaited) and w (requests waited for it)
//   h  the sealed head        b  the sealed body, if apart        n  present until the first hit
//   x  its late tokens, if any, between spaces
// KEYS[2] is "claim <id> <stamp> <w if anyone waits>", "live <time>" or "used <time>".
// ARGV[1] is JSON. Times in it are text, because Lua prints only 14 digits of a number.
const CLAIM_FUNCTIONS = /* lua */ `
local q = cjson.decode(ARGV[1])

local function readClaim()
  local text = redis.pcall('GET', KEYS[2])
  if type(text) ~= 'string' then return {} end
  local id, stamp, waited = text:match('^claim (%S+) (%x+) (w?)$')
  local mark, at = text:match('^(%a+) ([%d.]+)$')
  return { id = id, stamp = stamp, waited = waited == 'w', mark = mark, at = tonumber(at or 0) or 0 }
end

local function announce(claim, how)
  if claim.waited then redis.pcall('PUBLISH', q.channel, how .. ' ' .. claim.id) end
end
`;

const HIT_FUNCTIONS = /* lua */ `${WRITABLE_FUNCTION}${CLAIM_FUNCTIONS}
local META = '^1 (%S+) (%x+) (%d+) (%d+) (%S+) (%a*)$'

local function withRecord(reply, id)
  reply[#reply + 1] = id
  if id == q.have then return reply end
  local record = redis.call('HMGET', KEYS[1], 'h', 'b')
  reply[#reply + 1] = record[1] or ''
  reply[#reply + 1] = record[2] or ''
  return reply
end

local entry = redis.pcall('HMGET', KEYS[1], 'm', 'n', 'x')

-- Without the board's key this is a cluster, and the caller reads them slot by slot.
local function lateStamp()
  if not (entry[3] and KEYS[3]) then return '' end
  local prefix, keys, values = KEYS[3]:sub(1, -#'{board}' - 1) .. 't:', {}, {}
  for name in entry[3]:gmatch('%S+') do keys[#keys + 1] = prefix .. name end
  for from = 1, #keys, 2000 do
    for _, value in ipairs(readTokens({ unpack(keys, from, math.min(from + 1999, #keys)) })) do
      values[#values + 1] = value
    end
  end
  return redis.sha1hex(entry[3] .. ',' .. table.concat(values, ','))
end

local function hit(id, stamp, flags, unread)
  -- A Redis that refuses writes may have refused this entry's invalidation.
  assertWritable(KEYS[1], true)
  local first = unread and q.intent ~= 'peek'
  local reply = withRecord({ 'hit', stamp, first and 1 or 0, lateStamp() }, id)
  if not first then return reply end
  redis.call('HDEL', KEYS[1], 'n')
  if flags:find('o') then
    redis.call('PEXPIRE', KEYS[1], flags:find('w') and ${LINGER_MS} or 0)
    if not readClaim().id then redis.call('SET', KEYS[2], 'used ' .. q.now, 'PX', q.markTtl) end
  end
  return reply
end
`;

/**
 * Cluster only. The hit that `lookup` would give if the entry's own stamp were the current one, which
 * the caller must check. It leaves alone what an invalidation keeps: pending and awaited entries.
 */
export const uncheckedHit = /* lua */ `${HIT_FUNCTIONS}
local id, made, fresh, usable, _, flags = (entry[1] or ''):match(META)
local unread = entry[2]
if not id or fresh == '0' or (flags:find('a') and unread) then return nil end
local used = flags:find('o') and not unread
if q.joined == id or (not used and tonumber(q.now) < tonumber(usable)) then
  return hit(id, made, flags, unread)
end
`;

/** q.outdated: `uncheckedHit` has just taken an entry that proved to be invalidated. */
export const lookup = /* lua */ `${STAMP_FUNCTION}${HIT_FUNCTIONS}
local stamp, texts = readStamp(q)
if not stamp then return { 'lengths', texts } end
local now, prefetching = tonumber(q.now), q.intent == 'prefetch'

local cause, oldId, oldDigest = q.outdated and 'invalidated' or 'absent'
if entry.err or entry[1] or entry[2] then
  local meta = entry[1] or ''
  if (tonumber(meta:match('^(%d+) ') or 0)) > 1 then return { 'miss', 'newer-format' } end
  local id, made, fresh, usable, digest, flags = meta:match(META)
  local pending, unread = fresh == '0', entry[2]
  if not id then
    cause = 'damaged'
    redis.call('UNLINK', KEYS[1])
  elseif not agree(made, stamp) then
    pending = pending or (flags:find('a') and unread)
    cause = pending and 'pending' or 'invalidated'
    if not pending then redis.call('UNLINK', KEYS[1]) end
  elseif q.joined == id then
    return hit(id, stamp, flags, unread)
  elseif flags:find('o') and not unread then
    cause = 'used'
  elseif prefetching and now < tonumber(fresh) and id ~= q.replaces then
    return { 'miss', 'present' }
  elseif not prefetching and (now < tonumber(usable) or (flags:find('a') and unread)) then
    return hit(id, stamp, flags, unread)
  elseif pending and not prefetching then
    cause = 'pending'
  else
    cause, oldId, oldDigest = 'expired', id, digest
  end
end

local claim = readClaim()
if claim.id and agree(claim.stamp, stamp) then
  -- Without room for the flag, the waiter finds the result at its next look.
  if not prefetching and not claim.waited then redis.pcall('APPEND', KEYS[2], 'w') end
  return { 'running', claim.id }
end
if cause == 'absent' and claim.mark == 'used' then cause = 'used' end
if q.intent == 'peek' then return { 'miss', cause } end

local started = tonumber(q.startedAt)
local fenced = q.intent ~= 'take' and (invalidatedSince(texts, started) or now - started > q.fenceMs)
if prefetching then
  if claim.mark and q.triggeredAt and claim.at > q.triggeredAt then return { 'miss', 'overtaken' } end
  if fenced then return { 'miss', 'invalidated' } end
end

announce(claim, 'changed')
if q.intent == 'take' or fenced then
  redis.pcall('SET', KEYS[2], 'live ' .. q.now, 'PX', q.markTtl)
  return { 'miss', cause }
end

-- The first write is one that a full Redis refuses, so that nothing more is added to it.
redis.call('SET', KEYS[2], 'live 0', 'PX', q.lease)
stamp = readStamp(q, '0/' .. q.id, q.lease)
redis.call('SET', KEYS[2], 'claim ' .. q.id .. ' ' .. stamp .. ' ', 'PX', q.lease)
local dropped = KEYS[3] and (redis.call('HGET', KEYS[3], 'dropped') or '0') or ''
local reply = { 'claimed', stamp, cause, oldDigest or '', dropped }
return oldId and not prefetching and withRecord(reply, oldId) or reply
`;

/** ARGV[2]: the head. ARGV[3]: the body, unless the stored one has q.digest. */
export const fulfil = /* lua */ `${STAMP_FUNCTION}${CLAIM_FUNCTIONS}
local claim = readClaim()
if claim.id ~= q.id then return { 'lost' } end
local stamp, lengths = readStamp(q)
if not stamp then return { 'lengths', lengths } end

if stamp == claim.stamp then
  local meta = table.concat({ 1, q.id, stamp, q.fresh, q.usable, q.digest, q.flags }, ' ')
  if claim.waited then meta = meta .. 'w' end
  if ARGV[3] == '' then
    redis.call('HSET', KEYS[1], 'm', meta, 'n', '', 'h', ARGV[2])
    redis.call('HDEL', KEYS[1], 'b')
  elseif ARGV[3] then
    redis.call('HSET', KEYS[1], 'm', meta, 'n', '', 'h', ARGV[2], 'b', ARGV[3])
  elseif (redis.call('HGET', KEYS[1], 'm') or ''):find(' ' .. q.digest .. ' ', 1, true) then
    redis.call('HSET', KEYS[1], 'm', meta, 'n', '', 'h', ARGV[2])
  else
    return { 'body-needed' }
  end
  if q.late then redis.call('HSET', KEYS[1], 'x', q.late) else redis.call('HDEL', KEYS[1], 'x') end
  redis.call('PEXPIRE', KEYS[1], q.ttl)
  for i = 3, #KEYS do keep(KEYS[i], q.ttl) end
end
redis.call('DEL', KEYS[2])
announce(claim, 'changed')
return { stamp == claim.stamp and 'stored' or 'invalidated' }
`;

export const renew = /* lua */ `${VERSION_FUNCTIONS}${CLAIM_FUNCTIONS}
local claim = readClaim()
if claim.id == q.id then
  for i = 2, #KEYS do keep(KEYS[i], q.lease) end
  return claim.waited and 1 or 0
end
`;

export const release = /* lua */ `${CLAIM_FUNCTIONS}
local claim = readClaim()
if claim.id == q.id then
  redis.call('DEL', KEYS[2])
  announce(claim, q.how)
end
`;

/** KEYS[1]: the entry. ARGV[1]: the id that it must still have. */
export const remove = /* lua */ `
local meta = redis.pcall('HGET', KEYS[1], 'm')
if type(meta) ~= 'string' or meta:match('^%d+ (%S+)') == ARGV[1] then
  redis.call('UNLINK', KEYS[1])
end
`;

/** KEYS[1]: a part. ARGV[1]: the least time to keep it. Returns 1 if it exists. */
export const keepPart = /* lua */ `${VERSION_FUNCTIONS}
keep(KEYS[1], tonumber(ARGV[1]))
return redis.call('EXISTS', KEYS[1])
`;
