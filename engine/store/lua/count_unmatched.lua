#!lua
-- Each tag's field holds its count and when it was last seen.
each(2, 2, function(tag, count)
  local before = string.match(call('HGET', P, tag) or '0', '%d+')
  call('HSET', P, tag, string.format('%d %s', before + count, now()))
end)
local excess = call('HLEN', P) - ARGV[1]
if excess > 0 then
  local stored, tags = call('HGETALL', P), {}
  for i = 1, #stored, 2 do
    tags[#tags + 1] = {stored[i], tonumber(string.match(stored[i + 1], '%d+$'))}
  end
  table.sort(tags, function(a, b) return a[2] < b[2] end)
  for i = 1, excess do call('HDEL', P, tags[i][1]) end
end
