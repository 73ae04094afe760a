#!lua flags=allow-oom
-- Take marks from one queue: those of dead workers, which are suspect, or else new ones.
local queue, worker, count, idle_ms = unpack(ARGV)
local key, claimed = stream(queue), {}
if call('EXISTS', key) == 0 then return claimed end
local entries = call('XAUTOCLAIM', key, GROUP, worker, idle_ms, '0', 'COUNT', count)[2]
local suspect = #entries > 0
if not suspect then
  local fresh = call('XREADGROUP', 'GROUP', GROUP, worker, 'COUNT', count, 'STREAMS', key, '>')
  entries = fresh and fresh[1][2] or {}
end
for i, entry in ipairs(entries) do
  claimed[i] = {entry[2][1], entry[1] .. '/' .. queue, entry[2][2], suspect}
end
return claimed
