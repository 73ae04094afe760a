#!lua flags=allow-oom
local name, kept = unpack(ARGV)
local version = string.match(call('HGET', P .. 'models', name) or '0', '%d+')
for back = 0, kept do call('HDEL', P .. 'model-sources', name .. '/' .. (version - back)) end
return call('HDEL', P .. 'models', name)
