-- The edge's operations on Redis, each one atomic. ARGV: operation, root, space, seconds to keep, then its own.
--
-- root:log      hash: `life` (new whenever the log is) and `last` (the number of the latest purge)
-- root:purges   stream of the latest purges, whose ids are their numbers
local operation, root, space, keep = ARGV[1], ARGV[2], ARGV[3], ARGV[4]
local log, purges = root .. ':log', root .. ':purges'
local entries, keys, stored = parts(space)
local advances = space .. ':advances'
local LOG_LENGTH, LOG_PAGE = 10000, 200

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

-- Takes one packed advance. It may come twice, if the answer to the first was lost.
if operation == 'advance' then
  local before = redis.call('GET', advances) or ''
  if not before:find(ARGV[5], 1, true) then redis.call('SET', advances, before .. ARGV[5], 'EX', keep) end
  return 1
end

mend(space)

-- What to shrink to while the server is full. Other keys there may matter more than a cache.
local function smaller()
  local used = figure(space, 'bytes')
  return used - math.min(used / 8, 2 ^ 20)
end

local function renew()
  if redis.call('EXISTS', entries) == 1 then redis.call('SADD', spaces, space) end
  for _, key in ipairs({ log, purges, spaces, entries, keys, stored, advances }) do redis.call('EXPIRE', key, keep) end
end

local function open_log(life)
  if redis.call('EXISTS', log) == 1 then return end
  redis.call('DEL', purges)
  redis.call('HSET', log, 'life', life, 'last', 0)
end

local function from(number) return redis.call('XRANGE', purges, number .. '-0', '+', 'COUNT', LOG_PAGE) end

-- Takes a name for a new log, the last purge seen (-1 for none), and the length of the advances seen. Gives the
-- log's life and last number, the space's size, whether the server is full, a page of the purges from that one
-- on, and the advances if they have changed.
if operation == 'follow' then
  open_log(ARGV[5])
  if full then shrink(space, smaller()) end
  renew()
  local state, seen = redis.call('HMGET', log, 'life', 'last'), tonumber(ARGV[6])
  local last, all = tonumber(state[2]), redis.call('GET', advances) or ''
  return { state[1], last, figure(space, 'bytes'), full and 1 or 0, from(seen < 0 and last or seen),
    #all ~= tonumber(ARGV[7]) and all }
end

local function named(list)
  local fields = {}
  for i = 1, #list, 2 do fields[list[i]] = list[i + 1] end
  return fields
end

-- As `Purge.covers` of keys.py, but for tags and orders. An earlier release logs neither key nor host.
local function covers(purge, key)
  local target, within, host = purge.target, purge.key or '', purge.host or ''
  if key:sub(1, #target) ~= target then return false end
  if purge.prefix ~= '1' and #key > #target and key:byte(#target + 1) ~= 10 then return false end
  if within ~= '' and (key .. '\n'):sub(1, #within + 1) ~= within .. '\n' then return false end
  local site = host ~= '' and key:match('\n@([^ \n]+)')
  return not site or (site .. ':'):sub(1, #host + 1) == host .. ':'
end

-- Takes a name for the purge, the time if it is soft, the space and member at which to go on, and then its
-- fields for the log. Gives the keys of the caller's responses that it took, then a space and member if there is
-- more to do. The purge is logged with the last batch, so nobody who has seen it can still read what it covers.
if operation == 'purge' then
  local name, soft, at_space, at_member = unpack(ARGV, 5, 8)
  local fields, taken = { unpack(ARGV, 9) }, {}
  local purge = named(fields)
  local tag, before = purge.tag:gsub(' ', '\t'), tonumber(purge.before)
  local first = tag ~= '' and TAGGED .. tag .. '\n' or purge.key ~= '' and purge.key or purge.target
  local beyond = tag ~= '' and TAGGED .. tag .. '\11' or first .. (purge.prefix == '1' and TAGGED or '\11')

  local function announce(last)
    open_log(name)
    local entry = { unpack(fields) }
    for i = 1, #entry, 2 do
      if entry[i] == 'refetch' and not last then entry[i + 1] = '0' end
    end
    local number = redis.call('HINCRBY', log, 'last', 1)
    redis.call('XADD', purges, 'MAXLEN', '~', LOG_LENGTH, number .. '-0', unpack(entry))
    renew()
  end

  -- Only a short record can be a Vary marker, so no long one need be read.
  local function is_response(key)
    if redis.call('HSTRLEN', entries, key) > 4096 then return true end
    local record = redis.call('HGET', entries, key)
    return is_record(record) and select(2, struct.unpack(HEAD, record)) ~= 0
  end

  local function take(each, key)
    if before then
      local record = redis.call('HGET', each .. ':entries', key) or ''
      spend(record)
      if order(record) >= before then return end
    elseif each == space and is_response(key) then
      taken[#taken + 1] = key
    end
    if soft == '' then remove(each, key) else expire(each, key, tonumber(soft)) end
  end

  -- Gives the last member done, if there may be more.
  local function sweep(each, after)
    if work_left <= 0 then return after end
    work_left = work_left - 2
    mend(each)
    if tag ~= '' and not index(each) then return after end
    local low = after == '' and '[' .. first or '(' .. after
    for _, member in ipairs(redis.call('ZRANGEBYLEX', each .. ':keys', low, '(' .. beyond, 'LIMIT', 0, 1000)) do
      local key = tag == '' and member or member:sub(#first + 1)
      if covers(purge, key) then take(each, key) end
      work_left = work_left - 1
      if work_left <= 0 then return member end
    end
  end

  -- An old response could be written behind a sweep that takes several calls, so that is logged at the start too.
  local all = before and { space } or redis.call('SMEMBERS', spaces)
  table.sort(all)
  for _, each in ipairs(all) do
    local member = each >= at_space and sweep(each, each == at_space and at_member or '')
    if member then
      if at_space == '' then announce(false) end
      return { taken, each, member }
    end
  end
  announce(true)
  return { taken }
end

-- Takes sender, the log's life, the last purge seen and the byte limit, then pairs of key and record.
-- An empty record deletes. So does one that a purge unseen by the sender covers, or may cover.
-- Gives the space's size, and how many of the pairs it got through.
local sender, seen, limit = ARGV[5], tonumber(ARGV[7]), tonumber(ARGV[8])
local state, unseen = redis.call('HMGET', log, 'life', 'last'), from(seen + 1)
local informed = state[1] == ARGV[6] and tonumber(state[2]) == seen + #unseen
for i, logged in ipairs(unseen) do unseen[i] = named(logged[2]) end

local function purged(key, record)
  if not informed then return true end
  local tags
  for _, purge in ipairs(unseen) do
    local tag, before = (purge.tag or ''):gsub(' ', '\t'), tonumber(purge.before or '')
    if purge.sender ~= sender and covers(purge, key) and (not before or purge.space == space and order(record) < before) then
      if tag == '' then return true end
      tags = tags or ' ' .. tags_of(record) .. ' '
      if tags:find(' ' .. tag .. ' ', 1, true) then return true end
    end
  end
  return false
end

if full then limit = math.min(limit, smaller()) end
local time = redis.call('TIME')
local now = math.max(time[1] * 1e6 + time[2], figure(space, 'indexed'))
local names, records = {}, {}
for i = 9, #ARGV, 2 do
  local key, record = ARGV[i], ARGV[i + 1]
  local unwanted = record == '' or weight(key, #record) > limit or purged(key, record)
  names[#names + 1], records[#names + 1] = key, unwanted and '' or record
end
local done = put(space, names, records, now)
-- Each has its own allowance, or a stream of writes could keep the space over its limit for good.
work_left = WORK
shrink(space, limit)
index(space)
renew()
return { figure(space, 'bytes'), done }
