#!lua flags=allow-oom
-- Restart the assets of each model whose stamp this shard has not seen yet.
each(2, 2, function(model, stamp)
  if call('HGET', STAMPS, model) == stamp then return end
  call('HSET', STAMPS, model, stamp)
  for _, id in ipairs(call('SMEMBERS', users(model))) do restart(id, model, ARGV[1], true) end
end)
