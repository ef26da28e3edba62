import { WRITABLE_FUNCTION } from './server.js';

/**
 * Functions on tokens and URL marks. A version's value is `<time of invalidation>/<unique id>`.
 * The board is one hash: the generation that `clear()` replaces, every URL mark, and the lengths
 * of the URL prefixes that have one.
 */
export const VERSION_FUNCTIONS = /* lua */ `
local function keep(key, ms)
  if redis.call('PTTL', key) < ms then redis.call('PEXPIRE', key, ms) end
end

-- With a seed, missing tokens are created and all of them last for at least ms.
local function readTokens(keys, seed, ms)
  local values = redis.call('MGET', unpack(keys))
  for i, key in ipairs(keys) do
    if seed and values[i] then
      keep(key, ms)
    elseif seed then
      redis.call('SET', key, seed, 'PX', ms)
    end
    values[i] = values[i] or seed or ''
  end
  return values
end

-- Returns the lengths, the generation, then the value of each of the marks.
local function readBoard(key, marks, seed, ms)
  local values = redis.pcall('HMGET', key, 'lengths', 'generation', unpack(marks))
  if values.err then
    redis.call('DEL', key)
    return readBoard(key, marks, seed, ms)
  end
  if seed then
    if not values[2] then redis.call('HSET', key, 'generation', seed) end
    values[2] = values[2] or seed
    keep(key, ms)
  end
  for i = 1, #values do values[i] = values[i] or '' end
  return values
end
`;

/**
 * The stamp of the versions in KEYS[3] (the board) and KEYS[4...] (tokens), which hold q.groups
 * equal groups. On a cluster those keys are in other slots: the caller reads them, and passes
 * q.board and q.tokens. Returns nil and the lengths if the caller's are out of date.
 */
export const STAMP_FUNCTION = /* lua */ `${VERSION_FUNCTIONS}
local function readStamp(q, seed, ms)
  local board = q.board or readBoard(KEYS[3], q.marks, seed, ms)
  if board[1] ~= q.lengths then return nil, board[1] end
  local tokens = q.tokens or readTokens({ unpack(KEYS, 4) }, seed, ms)
  local tokensEach, marksEach = #tokens / q.groups, (#board - 2) / q.groups
  local stamp, texts = '', ''
  for group = 0, q.groups - 1 do
    local text = ',' .. board[2] .. ','
      .. table.concat(tokens, ',', group * tokensEach + 1, (group + 1) * tokensEach) .. ','
      .. table.concat(board, ',', group * marksEach + 3, (group + 1) * marksEach + 2)
    -- An absent mark must leave no trace, or each new length would change every stamp.
    if marksEach > 0 then text = text:gsub(',+', ',') end
    stamp = stamp .. redis.sha1hex((text:gsub(',+$', ''))):sub(1, 16)
    texts = texts .. text
  end
  return stamp, texts
end

local function invalidatedSince(texts, time)
  for at in texts:gmatch(',([%d.]+)/') do
    if (tonumber(at) or 0) > time then return true end
  end
  return false
end

local function agree(a, b)
  return a:sub(1, #b) == b or b:sub(1, #a) == a
end
`;

/** Cluster only. KEYS[1]: a token, or the board when ARGV[1] has marks. */
export const readVersion = /* lua */ `${VERSION_FUNCTIONS}${WRITABLE_FUNCTION}
local q = cjson.decode(ARGV[1])
local values = q.marks and readBoard(KEYS[1], q.marks, q.seed, q.ms) or readTokens(KEYS, q.seed, q.ms)
-- This node may refuse writes while the entry's node takes them.
assertWritable(KEYS[1], q.marks)
return values
`;

/** KEYS: tokens. ARGV: their new value, and how long to keep it. */
export const invalidateTokens = /* lua */ `
for _, key in ipairs(KEYS) do
  -- A script that has written may go on writing when Redis is out of memory.
  redis.call('DEL', key)
  redis.call('SET', key, ARGV[1], 'PX', ARGV[2])
end
`;

/** KEYS[1]: the board. ARGV[1]: { value, ms, all, most, marks: [{ name, length }] }. */
export const invalidateBoard = /* lua */ `${VERSION_FUNCTIONS}
local q = cjson.decode(ARGV[1])
local size = redis.pcall('HLEN', KEYS[1])
if q.all or type(size) ~= 'number' or size + #q.marks > q.most then
  redis.call('UNLINK', KEYS[1])
  redis.call('HSET', KEYS[1], 'generation', q.value)
else
  local lengths = redis.call('HGET', KEYS[1], 'lengths') or ''
  redis.call('HDEL', KEYS[1], 'lengths')
  for _, mark in ipairs(q.marks) do
    redis.call('HSET', KEYS[1], mark.name, q.value)
    if not (' ' .. lengths):find(' ' .. mark.length .. ' ', 1, true) then
      lengths = lengths .. mark.length .. ' '
    end
  end
  redis.call('HSET', KEYS[1], 'lengths', lengths)
end
keep(KEYS[1], q.ms)
`;
