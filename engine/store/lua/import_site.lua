#!lua
local site = cmsgpack.unpack(ARGV[1])
for _, entry in ipairs(site.tags) do call('ZADD', P .. 'tags', 0, entry) end
for name, pairs_ in pairs(site.hashes) do
  for i = 1, #pairs_, 2 do call('HSET', P .. name, pairs_[i], pairs_[i + 1]) end
end
