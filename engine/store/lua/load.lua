#!lua flags=allow-oom
-- All that a worker needs of each asset: nothing if its mark is void, or 0 if it must wait.
local budget, halted_ms = tonumber(ARGV[1]), tonumber(ARGV[2])
return each(3, 3, function(id, address, suspect)
  if budget < 0 then return 0 end
  if not holds(id, address) then return false end
  if suspect == '1' then call('HINCRBYFLOAT', head(id), 'strikes', 1) end
  local job = call('HMGET', head(id), 'definition', 'revision', 'clock', 'ledger', 'cursor', 'base',
    'trimmed', 'stale', 'behind', 'strikes', 'halted')
  job[11] = job[11] and now() - job[11] < halted_ms
  job[12] = now()
  -- The inbox waits while the log is being caught up with, so that senders feel the delay.
  job[13] = (job[9] or '0') == '0' and parts(address) == 'mark' and call('GET', inbox(id))
  job[14] = call('HVALS', events(id))
  budget = budget - #(job[5] or '') - #(job[13] or '')
  return job
end)
