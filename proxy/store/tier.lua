-- The edge's operations on Redis, each one atomic. ARGV: operation, root, space, seconds to keep, then its own.
--
-- root:log      hash: `life` (new whenever the log is) and `last` (the number of the latest purge)
-- root:purges   stream of the latest purges, whose ids are their numbers
local operation, root, space, keep = ARGV[1], ARGV[2], ARGV[3], ARGV[4]
local log, purges = root .. ':log', root .. ':purges'
local entries, keys, stored = parts(space)
local LOG_LENGTH = 10000

-- Takes a number of bytes, then keys. Gives the records of as many as fill those bytes, and at least one.
if operation == 'read' then
  mend(space)
  local records, room = {}, tonumber(ARGV[5])
  for i = 6, #ARGV do
    records[i - 5] = redis.call('HGET', entries, ARGV[i]) or ''
    room = room - #records[i - 5]
    if room <= 0 then break end
  end
  return records
end

-- Over `maxmemory`, Redis refuses a command that could take memory, unless the script has written already.
-- Neither of these changes anything: the first finds out, and the second lets us go on to purge and make room.
local probe = redis.pcall('SET', root .. ':probe', '', 'XX')
local full = type(probe) == 'table' and probe.err ~= nil and probe.err:find('OOM') ~= nil
redis.call('DEL', root .. ':probe')

-- Takes a claim's key and its lease. Gives what the key holds, or nothing if the claim is now the caller's.
if operation == 'claim' then
  if redis.call('SET', ARGV[5], 'taken', 'NX', 'PX', ARGV[6]) then return '' end
  return redis.call('GET', ARGV[5])
end

if operation == 'clear' then return redis.call('UNLINK', entries, keys, stored) end

mend(space)

-- What to shrink to while the server is full. Other keys there may matter more than a cache.
local function smaller()
  local used = figure(space, 'bytes')
  return used - math.min(used / 8, 2 ^ 20)
end

local function renew()
  if redis.call('EXISTS', entries) == 1 then redis.call('SADD', spaces, space) end
  for _, key in ipairs({ log, purges, spaces, entries, keys, stored }) do redis.call('EXPIRE', key, keep) end
end

local function open_log(life)
  if redis.call('EXISTS', log) == 1 then return end
  redis.call('DEL', purges)
  redis.call('HSET', log, 'life', life, 'last', 0)
end

local function from(number) return redis.call('XRANGE', purges, number .. '-0', '+') end

-- Takes a name for a new log, and the last purge seen (-1 for none). Gives the log's state, the space's size,
-- whether the server is full, and the purges from that one on.
if operation == 'follow' then
  open_log(ARGV[5])
  if full then shrink(space, smaller()) end
  renew()
  local state, seen = redis.call('HMGET', log, 'life', 'last'), tonumber(ARGV[6])
  local last = tonumber(state[2])
  return { state[1], last, figure(space, 'bytes'), full and 1 or 0, from(seen < 0 and last or seen) }
end

-- Takes a name for the purge, then sender, target, whether that is a prefix, tag, the time of a soft purge,
-- whether to refetch, and the space and member at which to go on. Gives those two while there is more to do.
-- The purge is logged with the last batch, so nobody who has seen it can still read what it covers.
if operation == 'purge' then
  local name, sender, target, prefix, tag, soft, refetch, at_space, at_member = unpack(ARGV, 5)
  local first = tag == '' and target or TAGGED .. tag .. '\n'
  local beyond = tag == '' and target .. (prefix == '1' and TAGGED or '\11') or TAGGED .. tag .. '\11'

  local function announce(refetches)
    open_log(name)
    local number = redis.call('HINCRBY', log, 'last', 1)
    -- A release that reads only the first three takes a purge by tag for one of everything.
    redis.call('XADD', purges, 'MAXLEN', '~', LOG_LENGTH, number .. '-0', 'sender', sender, 'target', target,
      'prefix', prefix, 'tag', tag, 'soft', soft == '' and 0 or 1, 'refetch', refetches, 'name', name)
    renew()
  end

  -- Gives the last member done, if there may be more.
  local function sweep(each, after)
    mend(each)
    if tag ~= '' and not index(each) then return after end
    local low = after == '' and '[' .. first or '(' .. after
    for _, member in ipairs(redis.call('ZRANGEBYLEX', each .. ':keys', low, '(' .. beyond, 'LIMIT', 0, 1000)) do
      local key = tag == '' and member or member:sub(#first + 1)
      if soft == '' then remove(each, key) else expire(each, key, tonumber(soft)) end
      work_left = work_left - 1
      if work_left <= 0 then return member end
    end
  end

  -- An old response can be written behind a sweep that takes several calls. A hard purge finds it by starting
  -- afresh each time. A soft one deletes nothing, so it must go on, and is logged at the start too to bar that.
  local all = redis.call('SMEMBERS', spaces)
  table.sort(all)
  for _, each in ipairs(all) do
    local member = each >= at_space and sweep(each, each == at_space and at_member or '')
    if member then
      if soft == '' then return { '', '' } end
      if at_space == '' then announce(0) end
      return { each, member }
    end
  end
  announce(refetch)
  return {}
end

-- Takes sender, the log's life, the last purge seen and the byte limit, then pairs of key and record.
-- An empty record deletes. So does one that a purge unseen by the sender covers, or may cover.
local sender, seen, limit = ARGV[5], tonumber(ARGV[7]), tonumber(ARGV[8])
local state, unseen = redis.call('HMGET', log, 'life', 'last'), from(seen + 1)
local informed = state[1] == ARGV[6] and tonumber(state[2]) == seen + #unseen

local function purged(key, record)
  for _, purge in ipairs(unseen) do
    local by, target, prefix, tag = purge[2][2], purge[2][4], purge[2][6] == '1', purge[2][8] or ''
    if by ~= sender and key:sub(1, #target) == target
      and (prefix or #key == #target or key:byte(#target + 1) == 10)
      and (tag == '' or (' ' .. tags_of(record) .. ' '):find(' ' .. tag .. ' ', 1, true)) then
      return true
    end
  end
  return not informed
end

if full then limit = math.min(limit, smaller()) end
local time = redis.call('TIME')
local now = math.max(time[1] * 1e6 + time[2], figure(space, 'indexed'))
local names, records = {}, {}
for i = 9, #ARGV, 2 do
  local key, record = ARGV[i], ARGV[i + 1]
  if record == '' or weight(key, #record) > limit or purged(key, record) then
    remove(space, key)
  else
    names[#names + 1], records[#names + 1] = key, record
  end
end
put(space, names, records, now)
index(space)
shrink(space, limit)
renew()
return figure(space, 'bytes')
