#!lua flags=no-writes
local fields = {}
for field in string.gmatch(ARGV[1], '%S+') do fields[#fields + 1] = field end
return each(2, 1, function(id) return call('HMGET', head(id), unpack(fields)) end)
