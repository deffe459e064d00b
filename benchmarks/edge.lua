-- wrk's requests for benchmarks/edge.py. Arguments: the pattern, a path prefix, and a number of URLs.
local pattern, prefix, urls
local sent, prepared, browser = 0, {}

local function up_to_the_id(number)
  return string.format("GET %s%d HTTP/1.1\r\n%sX-Request-Id: 7f3a9c2e-41b8-4d6f-", prefix, number, browser)
end

-- As little as possible is done here, or wrk would be slower than the caches.
function request()
  sent = sent + 1
  return (pattern == "unique" and up_to_the_id(sent) or prepared[sent % #prepared + 1]) .. sent .. "\r\n\r\n"
end

function init(args)
  pattern, prefix, urls = args[1], args[2], tonumber(args[3])
  browser = table.concat({
    "Host: " .. wrk.headers["Host"],
    "Connection: keep-alive",
    'sec-ch-ua: "Chromium";v="131", "Not_A Brand";v="24"',
    "sec-ch-ua-mobile: ?0",
    'sec-ch-ua-platform: "Linux"',
    "User-Agent: Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/131.0.0.0 Safari/537.36",
    "Accept: text/html,application/xhtml+xml,application/xml;q=0.9,image/avif,image/webp,*/*;q=0.8",
    "Sec-Fetch-Site: same-origin",
    "Sec-Fetch-Mode: navigate",
    "Referer: https://shop.example/catalogue?page=2",
    "Accept-Encoding: gzip, deflate, br, zstd",
    "Accept-Language: en-GB,en;q=0.9",
    "Cookie: _ga=GA1.1.1234567890.1700000000; theme=dark",
    "",
  }, "\r\n")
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
      prepared[draw] = up_to_the_id(low - 1)
    end
  elseif pattern == "cycle" then
    for number = 1, urls do prepared[number] = up_to_the_id(number - 1) end
  end
end

function done(summary, latency)
  local errors = summary.errors
  io.write(string.format("RESULT %f %f %d\n", summary.requests / summary.duration * 1e6,
    latency:percentile(99) / 1000, errors.connect + errors.read + errors.write + errors.status))
end
