#!lua flags=no-writes
local waiting, bytes, unsettled, lag = 0, 0, 0, 0
for _, queue in ipairs(call('SMEMBERS', QUEUES)) do
  local length = call('XLEN', stream(queue))
  if string.find(queue, '^refine/') then
    unsettled = unsettled + length
  else
    waiting = waiting + length
    local oldest = call('XRANGE', stream(queue), '-', '+', 'COUNT', 1)[1]
    lag = math.max(lag, now() - oldest[2][2])
  end
end
for _, size in ipairs(call('HVALS', BACKLOG)) do bytes = bytes + size end
return {call('ZCARD', RANKS), waiting, bytes, unsettled, lag, call('HGETALL', STATUSES)}
