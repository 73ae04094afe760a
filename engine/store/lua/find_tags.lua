#!lua flags=no-writes
-- The index's entries, "tag NUL asset", for some tags.
local found = {}
for _, tag in ipairs(ARGV) do
  for _, entry in ipairs(call('ZRANGEBYLEX', P, '[' .. tag .. '\0', '(' .. tag .. '\1')) do
    found[#found + 1] = entry
  end
end
return found
