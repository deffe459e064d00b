-- wrk's requests for benchmarks/edge.py. Arguments: the pattern, a path prefix, and a number of URLs.
local pattern, prefix, urls
local sent, prepared = 0, {}

local function get(number, fields) return wrk.format("GET", prefix .. number, fields) end

function init(args)
  pattern, prefix, urls = args[1], args[2], tonumber(args[3])
  if pattern == "zipf" then
    local cumulative, total = {}, 0
    for rank = 1, urls do
      total = total + 1 / rank
      cumulative[rank] = total
    end
    for draw = 1, 500000 do
      local point, low, high = math.random() * total, 1, urls
      while low < high do
        local middle = math.floor((low + high) / 2)
        if cumulative[middle] < point then low = middle + 1 else high = middle end
      end
      prepared[draw] = get(low - 1)
    end
  elseif pattern == "traced" then
    -- A prime, so that no connection sends the same fields twice running.
    for id = 1, 10007 do prepared[id] = get(0, { ["X-Request-Id"] = id }) end
  elseif pattern == "cycle" then
    for number = 1, urls do prepared[number] = get(number - 1) end
  end
end

function request()
  sent = sent + 1
  if pattern == "unique" then return get(sent) end
  return prepared[sent % #prepared + 1]
end

function done(summary, latency)
  local errors = summary.errors
  io.write(string.format("RESULT %f %f %d\n", summary.requests / summary.duration * 1e6,
    latency:percentile(99) / 1000, errors.connect + errors.read + errors.write + errors.status))
end
