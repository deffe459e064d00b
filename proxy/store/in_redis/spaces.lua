-- A space is one edge's entries and their indexes. This file is the first half of the script; tier.lua follows.
--
-- root:spaces   set of the spaces that hold entries
-- space:entries hash of key -> record; TAGGED key -> its tags; `bytes` -> their total size; and `indexed` ->
--               the time up to which entries have had their tags indexed
-- space:keys    sorted set, by name, of the keys and of TAGGED tag newline key
-- space:stored  sorted set of the keys, by the time they were stored
-- space:advances string of pairs of doubles: what was asked for before the first is older by the second
local spaces = ARGV[2] .. ':spaces'
local TAGGED = '\255' -- sorts after every key
local OVERHEAD, TAG_OVERHEAD = 200, 100 -- Redis's own structures for one entry, and for one of its tags
local HEAD, HEAD_BYTES = '<BHdddHI4', 33 -- format, status, born, lifetime, order, and two lengths

-- Redis answers nobody while a script runs, so long jobs are done in several calls.
local WORK = 1000
local work_left = WORK
local function spend(record) work_left = work_left - 1 - #record / 4096 end

local function parts(space) return space .. ':entries', space .. ':keys', space .. ':stored' end

local function figure(space, name) return tonumber(redis.call('HGET', space .. ':entries', name) or 0) end

local function weight(key, length) return length + 3 * #key + OVERHEAD end

local function is_record(record) return record and #record >= HEAD_BYTES end

-- As `Records` has written them, or else as `tags_in` of keys.py finds them, separated by spaces.
local function tags_of(record)
  if not is_record(record) then return '' end
  local _, _, _, _, _, reason, length = struct.unpack(HEAD, record)
  local lines = record:sub(HEAD_BYTES + reason + 1, HEAD_BYTES + reason + length)
  if lines:sub(1, 7) == ':tags: ' then return lines:match('[^\r]*', 8) end
  lines = '\n' .. lines:lower()
  if not (lines:find('\nsurrogate-key:', 1, true) or lines:find('\ncache-tag:', 1, true)) then return '' end
  local tags = {}
  for _, field in ipairs({ '\nsurrogate%-key: ([^\r]*)', '\ncache%-tag: ([^\r]*)' }) do
    for value in lines:gmatch(field) do
      for tag in value:gmatch('[^ \t,]+') do tags[#tags + 1] = tag end
    end
  end
  return table.concat(tags, ' ')
end

local function set_tags(space, key, tags)
  local entries, keys = parts(space)
  local before, change = redis.call('HGET', entries, TAGGED .. key) or '', 0
  if before == tags then return end
  for tag in before:gmatch('[^ ]+') do
    work_left = work_left - 0.25
    redis.call('ZREM', keys, TAGGED .. tag .. '\n' .. key)
    change = change - 2 * #tag - #key - TAG_OVERHEAD
  end
  for tag in tags:gmatch('[^ ]+') do
    work_left = work_left - 0.25
    redis.call('ZADD', keys, 0, TAGGED .. tag .. '\n' .. key)
    change = change + 2 * #tag + #key + TAG_OVERHEAD
  end
  if tags == '' then redis.call('HDEL', entries, TAGGED .. key) else redis.call('HSET', entries, TAGGED .. key, tags) end
  redis.call('HINCRBY', entries, 'bytes', change)
end

-- Index the tags of what was stored since the last time, by this release or by one that knew no tags.
-- Says whether it got to the end.
local function index(space)
  local entries, _, stored = parts(space)
  while work_left > 0 do
    local after = redis.call('HGET', entries, 'indexed') or 0
    local found = redis.call('ZRANGEBYSCORE', stored, '(' .. after, '+inf', 'WITHSCORES', 'LIMIT', 0, 100)
    for i = 1, #found, 2 do
      local record = redis.call('HGET', entries, found[i]) or ''
      set_tags(space, found[i], tags_of(record))
      after = found[i + 1]
      spend(record)
      if work_left <= 0 then break end
    end
    if #found > 0 then redis.call('HSET', entries, 'indexed', after) end
    if #found < 200 and work_left > 0 then return true end
  end
  return false
end

local function order(record)
  if not is_record(record) then return -math.huge end
  return (select(5, struct.unpack(HEAD, record)))
end

local function remove(space, key)
  local entries, keys, stored = parts(space)
  local length = redis.call('HSTRLEN', entries, key)
  work_left = work_left - 1 - length / 65536
  set_tags(space, key, '')
  redis.call('ZREM', keys, key)
  redis.call('ZREM', stored, key)
  if length == 0 then return end
  redis.call('HDEL', entries, key)
  redis.call('HINCRBY', entries, 'bytes', -weight(key, length))
end

-- Takes lists of different keys and their records, of which an empty one deletes. Gives how many it got through.
-- One command serves them all where it can, since a call from Lua is dear.
-- If all that was stored before has been indexed, these are too.
local function put(space, names, records, time)
  local entries, keys, stored = parts(space)
  local indexing = #redis.call('ZRANGEBYSCORE', stored, '(' .. (redis.call('HGET', entries, 'indexed') or 0), '+inf',
    'LIMIT', 0, 1) == 0
  local fields, by_name, by_time, growth, done = {}, {}, {}, 0, 0
  for i, key in ipairs(names) do
    local record, at = records[i], #fields + 1
    local held = record ~= '' and redis.call('HGET', entries, key)
    if record == '' then
      remove(space, key)
    elseif not held or order(record) >= order(held) then
      fields[at], by_name[at], by_time[at] = key, '0', string.format('%d', time + i)
      fields[at + 1], by_name[at + 1], by_time[at + 1] = record, key, key
      growth = growth + (held and #record - #held or weight(key, #record))
      local tags = indexing and tags_of(record)
      if tags and (held or tags ~= '') then set_tags(space, key, tags) end
    end
    spend(held or '')
    done = i
    if work_left <= 0 then break end
  end
  if #fields == 0 then return done end
  redis.call('HSET', entries, unpack(fields))
  redis.call('HINCRBY', entries, 'bytes', growth)
  redis.call('ZADD', keys, unpack(by_name))
  redis.call('ZADD', stored, unpack(by_time))
  if indexing then redis.call('HSET', entries, 'indexed', by_time[#by_time - 1]) end
  return done
end

-- As `Advances` of advances.py counts them.
local function advanced(space, since)
  local advances, total = redis.call('GET', space .. ':advances') or '', 0
  for place = 1, #advances, 16 do
    local at, seconds = struct.unpack('<dd', advances, place)
    if since < at then total = total + seconds end
  end
  work_left = work_left - #advances / 256
  return total
end

-- End an entry's lifetime at a wall time, unless it ends sooner. As `Entry.expire` does.
local function expire(space, key, time)
  local record = redis.call('HGET', space .. ':entries', key)
  if not is_record(record) then return end
  spend(record)
  local format, status, born, lifetime, rank, reason, length = struct.unpack(HEAD, record)
  time = time + advanced(space, rank)
  if born + lifetime <= time then return end
  local head = struct.pack(HEAD, format, status, born, math.max(0, time - born), rank, reason, length)
  redis.call('HSET', space .. ':entries', key, head .. record:sub(HEAD_BYTES + 1))
end

-- It may stop short of the limit. The caller sees that in the size, and asks again.
local function shrink(space, limit)
  while work_left > 0 and figure(space, 'bytes') > limit do
    local oldest = redis.call('ZRANGE', space .. ':stored', 0, 0)[1]
    if not oldest then break end
    remove(space, oldest)
  end
end

-- A server short of memory may evict any key. A purge cannot find entries that have lost an index, or their
-- place in `spaces`, and may have missed them already. So they are dropped before anything uses them.
local function mend(space)
  local present, listed = redis.call('EXISTS', parts(space)), redis.call('SISMEMBER', spaces, space) == 1
  if (present < 3 and listed) or (present > 0 and not listed) then
    redis.call('UNLINK', parts(space))
    redis.call('SREM', spaces, space)
  end
end
