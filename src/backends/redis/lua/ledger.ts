/**
 * KEYS[1]: a book. ARGV: "add" or "put", the ttl, the most fields, then each field and its value.
 * For "add" it returns the new totals. What is of the wrong type, a book or a total, starts anew.
 */
export const writeBook = /* lua */ `
local size = redis.pcall('HLEN', KEYS[1])
if type(size) ~= 'number' then
  redis.call('DEL', KEYS[1])
  size = 0
end
local room, totals = tonumber(ARGV[3]) - size, {}
for i = 4, #ARGV, 2 do
  local total = '0'
  local known = redis.call('HEXISTS', KEYS[1], ARGV[i]) == 1
  if known or room > 0 then
    if not known then room = room - 1 end
    total = ARGV[1] == 'add' and redis.pcall('HINCRBYFLOAT', KEYS[1], ARGV[i], ARGV[i + 1])
    if type(total) ~= 'string' then
      total = ARGV[i + 1]
      redis.call('HSET', KEYS[1], ARGV[i], total)
    end
  end
  if ARGV[1] == 'add' then totals[#totals + 1] = total end
end
redis.call('PEXPIRE', KEYS[1], ARGV[2])
return totals
`;

/** KEYS[1]: a book. ARGV: the ttl, a field, the SHA-1 of what it must hold or "", its new value. */
export const swapField = /* lua */ `
local held = redis.call('HGET', KEYS[1], ARGV[2])
if (held and redis.sha1hex(held) or '') ~= ARGV[3] then return 0 end
redis.call('HSET', KEYS[1], ARGV[2], ARGV[4])
redis.call('PEXPIRE', KEYS[1], ARGV[1])
return 1
`;
