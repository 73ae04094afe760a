#!lua flags=allow-oom
return each(1, 3, function(id, address, since)
  if not holds(id, address) then return end
  local _, _, _, kind, model = parts(address)
  unmark(id, address)
  mark(id, kind, model, since)
end)
