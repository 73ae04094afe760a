#!lua
-- Put parcels of readings, or events, in their assets' inboxes. Returns those that are refused.
local most_backlog, most_events, parcels = tonumber(ARGV[1]), tonumber(ARGV[2]), ARGV[3]
local backlog, added = {}, {}

local function deliver(id, clock, earliest, entries, event_key, event)
  local model, own_clock, floor, closed, marked =
    unpack(call('HMGET', head(id), 'model', 'clock', 'floor', 'closed', 'mark'))
  if not model then return 'unknown' end
  if own_clock and own_clock ~= clock then return own_clock end
  if floor and earliest <= tonumber(floor) then return 'floor', floor end
  if closed and event_key == '' then return 'closed' end
  backlog[model] = backlog[model] or tonumber(call('HGET', BACKLOG, model) or 0)
  -- An asset with nothing waiting is always let in, so a backfill cannot lock live ones out.
  if backlog[model] > most_backlog and call('EXISTS', inbox(id)) == 1 then return 'busy' end

  if event_key ~= '' then
    local old = call('HGET', events(id), event_key) or ''
    if old == event then return end
    if old == '' and call('HLEN', events(id)) >= most_events then return 'events' end
    if event == '' then call('HDEL', events(id), event_key)
    else call('HSET', events(id), event_key, event) end
  end
  if not own_clock then call('HSET', head(id), 'clock', clock) end
  local bulky = call('APPEND', inbox(id), entries) > BULK * ENTRY
  added[model] = (added[model] or 0) + #entries
  if not marked then
    mark(id, bulky and 'bulk' or 'update', model)
  elseif bulky then -- It gets out of the way of live assets.
    local _, entry, queue, kind = parts(marked)
    if kind == 'bulk' then return end
    local since = call('XRANGE', stream(queue), entry, entry)[1][2][2]
    unmark(id, marked)
    mark(id, 'bulk', model, since)
  end
end

local refused, index, at = {}, 0, 1
local function take(size)
  at = at + size
  return string.sub(parcels, at - size, at - 1)
end
while at <= #parcels do
  local id, dated, earliest, entries, key, event
  id, dated, earliest, entries, key, event, at = struct.unpack('<I2BdI4I2I4', parcels, at)
  local clock = dated == 1 and 'dated' or 'ages'
  local why, detail = deliver(take(id), clock, earliest, take(entries), take(key), take(event))
  if why then refused[#refused + 1] = {index, why, detail or ''} end
  index = index + 1
end
for model, bytes in pairs(added) do add_backlog(model, bytes) end
return refused
