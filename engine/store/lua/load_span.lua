#!lua flags=no-writes
-- A checkpoint and a span of the log for each asset, or 0 if it must wait.
local budget = tonumber(ARGV[1])
return each(2, 5, function(id, revision, checkpoint, first, stop)
  local present, dropped = unpack(call('HMGET', head(id), 'revision', 'dropped'))
  if budget < 0 or present ~= revision then return 0 end
  local entries = log_entries(id, first - (dropped or 0), stop - (dropped or 0))
  budget = budget - #entries
  return {call('HGET', checkpoints(id), checkpoint), entries}
end)
