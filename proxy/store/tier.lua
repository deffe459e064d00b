-- The edge's operations on Redis, each one atomic. ARGV: operation, root, space, seconds to keep, then its own.
--
-- root:log      hash: `life` (new whenever the log is) and `last` (the number of the latest purge)
-- root:purges   stream of the latest purges, whose ids are their numbers
-- root:spaces   set of the spaces that hold entries
-- space:entries hash of key -> record, and `bytes` -> their total size
-- space:keys    sorted set of the keys, by name
-- space:stored  sorted set of the keys, by the time they were stored
local operation, root, space, keep = ARGV[1], ARGV[2], ARGV[3], ARGV[4]
local log, purges, spaces = root .. ':log', root .. ':purges', root .. ':spaces'
local LOG_LENGTH, BATCH = 10000, 1000
local OVERHEAD = 200 -- Redis's own structures for one entry

local function parts(s) return s .. ':entries', s .. ':keys', s .. ':stored' end
local entries, keys, stored = parts(space)

local function weight(key, length) return length + 3 * #key + OVERHEAD end

local function remove(s, key)
  local its_entries, its_keys, its_stored = parts(s)
  local length = redis.call('HSTRLEN', its_entries, key)
  redis.call('ZREM', its_keys, key)
  redis.call('ZREM', its_stored, key)
  if length == 0 then return end
  redis.call('HDEL', its_entries, key)
  redis.call('HINCRBY', its_entries, 'bytes', -weight(key, length))
end

-- A server short of memory may evict any one of the three, and entries without an index cannot be purged.
local function mend(s)
  if redis.call('EXISTS', parts(s)) < 3 then
    redis.call('UNLINK', parts(s))
    redis.call('SREM', spaces, s)
  end
end

local function renew()
  if redis.call('EXISTS', entries) == 1 then redis.call('SADD', spaces, space) end
  for _, key in ipairs({ log, purges, spaces, entries, keys, stored }) do redis.call('EXPIRE', key, keep) end
end

local function used() return tonumber(redis.call('HGET', entries, 'bytes') or 0) end

local function since(number) return redis.call('XRANGE', purges, (number + 1) .. '-0', '+') end

-- Takes a number of bytes, then keys. Gives the records of as many as fill those bytes, and at least one.
if operation == 'read' then
  local records, room = {}, tonumber(ARGV[5])
  for i = 6, #ARGV do
    records[i - 5] = redis.call('HGET', entries, ARGV[i]) or ''
    room = room - #records[i - 5]
    if room <= 0 then break end
  end
  return records
end

-- Takes a name for a new log, and the last purge seen (-1 for none). Gives the log's state and what followed.
if operation == 'follow' then
  if redis.call('EXISTS', log) == 0 then
    redis.call('DEL', purges)
    redis.call('HSET', log, 'life', ARGV[5], 'last', 0)
  end
  mend(space)
  renew()
  local state, seen = redis.call('HMGET', log, 'life', 'last'), tonumber(ARGV[6])
  return { state[1], tonumber(state[2]), used(), seen < 0 and {} or since(seen) }
end

-- Takes sender, target and whether it is a prefix. Gives 0 while there is more to delete. The purge is
-- logged with the last batch, so nobody who has seen it can still read what it covers.
if operation == 'purge' then
  local target, left = ARGV[6], BATCH
  local beyond = '(' .. target .. (ARGV[7] == '1' and '\255' or '\11')
  for _, s in ipairs(redis.call('SMEMBERS', spaces)) do
    mend(s)
    for _, key in ipairs(redis.call('ZRANGEBYLEX', s .. ':keys', '[' .. target, beyond, 'LIMIT', 0, left)) do
      remove(s, key)
      left = left - 1
    end
    if left == 0 then return 0 end
  end
  if redis.call('EXISTS', log) == 0 then return redis.error_reply('the purge log is gone') end
  local number = redis.call('HINCRBY', log, 'last', 1)
  redis.call('XADD', purges, 'MAXLEN', '~', LOG_LENGTH, number .. '-0',
    'sender', ARGV[5], 'target', target, 'prefix', ARGV[7])
  renew()
  return 1
end

-- Takes a claim's key and its lease. Gives what the key holds, or nothing if the claim is now the caller's.
if operation == 'claim' then
  if redis.call('SET', ARGV[5], 'taken', 'NX', 'PX', ARGV[6]) then return '' end
  return redis.call('GET', ARGV[5])
end

if operation == 'clear' then return redis.call('UNLINK', entries, keys, stored) end

-- Takes sender, the log's life, the last purge seen and the byte limit, then pairs of key and record.
-- An empty record deletes. So does one that a purge unseen by the sender covers, or may cover.
local sender, seen, limit = ARGV[5], tonumber(ARGV[7]), tonumber(ARGV[8])
local state, unseen = redis.call('HMGET', log, 'life', 'last'), since(seen)
local informed = state[1] == ARGV[6] and tonumber(state[2]) == seen + #unseen

local function purged(key)
  for _, purge in ipairs(unseen) do
    local by, target, prefix = purge[2][2], purge[2][4], purge[2][6] == '1'
    if by ~= sender and key:sub(1, #target) == target
      and (prefix or #key == #target or key:byte(#target + 1) == 10) then
      return true
    end
  end
  return not informed
end

local function order(record)
  if not record or #record < 27 then return -math.huge end
  return (struct.unpack('<d', record, 20))
end

mend(space)
local time = redis.call('TIME')
local now = time[1] * 1e6 + time[2]
for i = 9, #ARGV, 2 do
  local key, record = ARGV[i], ARGV[i + 1]
  if record == '' or weight(key, #record) > limit or purged(key) then
    remove(space, key)
  else
    local held = redis.call('HGET', entries, key)
    if order(record) >= order(held) then
      redis.call('HSET', entries, key, record)
      redis.call('HINCRBY', entries, 'bytes', held and #record - #held or weight(key, #record))
      redis.call('ZADD', keys, 0, key)
      redis.call('ZADD', stored, string.format('%.0f', now + i), key)
    end
  end
end
while used() > limit do
  local oldest = redis.call('ZRANGE', stored, 0, 0)[1]
  if not oldest then break end
  remove(space, oldest)
end
renew()
return used()
