#!lua flags=allow-oom
-- Store each asset's log, cursor and forecast together, unless it has changed since it was loaded.
local new_revision, keep_forecasts = ARGV[1], tonumber(ARGV[2])

-- Keep the newest quarter, and of the rest one for each stretch of time and all notable ones.
local function thin_history(key)
  local quarter = math.floor(keep_forecasts / 4)
  local old = call('ZRANGE', key, 0, -quarter - 1, 'WITHSCORES')
  local stretch, last = (old[#old] - old[2]) / quarter, nil
  for i = 1, #old, 2 do
    local this = math.floor((old[i + 1] - old[2]) / stretch)
    if this == last and string.sub(old[i], 1, 1) ~= '!' then call('ZREM', key, old[i]) end
    last = this
  end
  call('ZREMRANGEBYRANK', key, 0, -(keep_forecasts - quarter) - 1)
end

local function remember(id, time, past, replace_until)
  call('ZREMRANGEBYSCORE', history(id), time, replace_until)
  call('ZADD', history(id), time, past)
  if call('ZCARD', history(id)) > keep_forecasts then thin_history(history(id)) end
end

local function publish(id, document, headline, life, settled, status, urgency, past, time)
  set_status(id, status)
  call('HSET', head(id), 'forecast', document, 'headline', headline, 'life', life,
    'settled', settled)
  call('ZADD', RANKS, urgency, id)
  if past ~= '' then remember(id, time, past, 'inf') end
end

-- Drop the log before a checkpoint, unless a reading from before it is still in the inbox.
local function trim(id, waiting, dropped, time, entries, place)
  for at = 1, #waiting, ENTRY do
    if struct.unpack('<d', waiting, at) <= tonumber(time) then return end
  end
  local clock = struct.unpack('<I4c0', call('HGET', checkpoints(id), time))
  call('SET', log(id), call('GETRANGE', log(id), (entries - dropped) * ENTRY, -1))
  call('HSET', head(id), 'floor', time, 'dropped', entries, 'base', place, 'trimmed', clock)
end

local function settle_extras(id, extras, added, waiting, dropped)
  for _, time in ipairs(extras.drop or {}) do call('HDEL', checkpoints(id), time) end
  local at = 1
  for _, new in ipairs(extras.add or {}) do
    call('HSET', checkpoints(id), new[1], string.sub(added, at, at + new[2] - 1))
    at = at + new[2]
  end
  for _, past in ipairs(extras.incidents or {}) do remember(id, past[1], past[2], past[1]) end
  if extras.trim then trim(id, waiting, dropped, unpack(extras.trim)) end
  if extras.halt then call('HSET', head(id), 'halted', now()) end
  if extras.close then call('HSET', head(id), 'closed', 1) end
end

return each(3, 21, function(id, revision, address, ledger, taken, splice, tail, rows, cursor,
                            behind, since, extras, added, document, headline, life, settled, ...)
  local present, model, marked, refining, dropped, was_settled =
    unpack(call('HMGET', head(id), 'revision', 'model', 'mark', 'refine', 'dropped', 'settled'))
  if present ~= revision or (address ~= marked and address ~= refining) then return false end
  if document ~= '' then publish(id, document, headline, life, settled, ...) end
  if ledger == '' then -- Only the forecast was refined.
    if settled == '1' then
      unmark(id, refining)
      call('HDEL', head(id), 'strikes')
    end
    return now()
  end

  dropped = dropped or 0
  if tail ~= '' then call('SETRANGE', log(id), (splice - dropped) * ENTRY, tail) end
  local waiting = call('GETRANGE', inbox(id), taken, -1)
  if waiting == '' then call('DEL', inbox(id))
  elseif taken ~= '0' then call('SET', inbox(id), waiting) end
  add_backlog(model, -taken)

  call('HSET', head(id), 'revision', new_revision, 'ledger', ledger, 'rows', rows, 'behind', behind)
  if cursor ~= '' then call('HSET', head(id), 'cursor', cursor == '-' and '' or cursor) end
  if document ~= '' then call('HDEL', head(id), 'strikes', 'stale', 'closed')
  else call('HDEL', head(id), 'strikes') end
  if extras ~= '' then settle_extras(id, cjson.decode(extras), added, waiting, dropped) end

  unmark(id, marked)
  unmark(id, refining)
  if behind ~= '0' or #waiting > BULK * ENTRY then mark(id, 'bulk', model, since)
  elseif waiting ~= '' then mark(id, 'update', model, since)
  elseif (document ~= '' and settled or was_settled) == '0' then mark(id, 'refine', model) end
  return now()
end)
