#!lua flags=no-writes
-- The entries between two times: at most `most` (-1 for all), the oldest or the newest.
local since, until_, most, newest, id = unpack(ARGV)
local model, clock, trimmed = unpack(call('HMGET', head(id), 'model', 'clock', 'trimmed'))
if not model then return false end
local first, stop = entries_before(id, tonumber(since)), entries_before(id, tonumber(until_), true)
local cut = most ~= '-1' and stop - first > tonumber(most)
if cut and newest == '1' then first = stop - most elseif cut then stop = first + most end
local entries = log_entries(id, first, stop)
return {clock, trimmed, entries, cut, call('GET', inbox(id)), call('HVALS', events(id))}
