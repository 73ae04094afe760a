#!lua flags=allow-oom
return each(2, 2, function(id, address)
  local _, entry, queue = parts(address)
  if holds(id, address) then call('XCLAIM', stream(queue), GROUP, ARGV[1], 0, entry, 'JUSTID') end
end)
