/**
 * Fails as an invalidation would, and changes nothing. Redis refuses a write command before it
 * looks at what the command would do, and a full Redis takes these two. Call it last or just
 * before other writes: a script that has called one may go on writing when Redis is full.
 */
export const WRITABLE_FUNCTION = /* lua */ `
local function assertWritable(key, isHash)
  local write = isHash and { 'HDEL', key, '' } or { 'GETEX', key }
  local reply = redis.pcall(unpack(write))
  -- Called again so that Redis raises the error, in the form that its version uses.
  if type(reply) == 'table' and not reply.err:find('WRONGTYPE') then redis.call(unpack(write)) end
  -- Since Redis 7, a script can also ask about the commands that an ACL denies one by one.
  local may = redis.acl_check_cmd
  if may and not (may('DEL', key) and may('SET', key, '') and may('UNLINK', key)
      and may('HSET', key, '', '') and may('PEXPIRE', key, 1)) then
    error({ err = 'NOPERM this user may not run the commands that invalidate' })
  end
end
`;

/** KEYS[1]: the board. */
export const checkWritable = /* lua */ `${WRITABLE_FUNCTION}
assertWritable(KEYS[1], true)
`;

/** The time on the server that holds KEYS[1]. */
export const time = /* lua */ `return redis.call('TIME')`;

/** The time in milliseconds, for a server that withholds TIME. KEYS[1]: a spare key. */
export const timeFromExpiry = /* lua */ `
local far = '9000000000000'
redis.call('DEL', KEYS[1])
redis.call('SET', KEYS[1], '', 'PXAT', far)
local left = redis.call('PTTL', KEYS[1])
redis.call('DEL', KEYS[1])
return far - left
`;

/**
 * A restored snapshot or a promoted replica may have missed invalidations, so a change of server
 * drops everything. KEYS: the board, and the name of the servers last seen. ARGV: their name now,
 * and 1 if they may have changed under the same name.
 */
export const adoptServer = /* lua */ `
if ARGV[2] == '1' or redis.pcall('GET', KEYS[2]) ~= ARGV[1] then
  redis.call('UNLINK', KEYS[1])
  redis.call('SET', KEYS[2], ARGV[1])
end
`;
