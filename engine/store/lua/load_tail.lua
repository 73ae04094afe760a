#!lua flags=no-writes
-- Each asset's log from a time on, or 0 if it must wait.
local budget = tonumber(ARGV[1])
return each(2, 3, function(id, revision, time)
  if budget < 0 or call('HGET', head(id), 'revision') ~= revision then return 0 end
  local tail = call('GETRANGE', log(id), entries_before(id, tonumber(time)) * ENTRY, -1)
  budget = budget - #tail
  return tail
end)
