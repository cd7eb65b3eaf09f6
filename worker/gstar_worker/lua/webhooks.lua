-- Webhooks to deliver. Each has its own copy of its job, which may expire first.

local function announce(id)
  local job = 'job:' .. id
  if call('HEXISTS', job, 'webhook_url') == 0 then return end
  call('HSET', 'webhook:' .. id, unpack(call('HGETALL', job)))
  call('HDEL', job, 'webhook_url')
  call('ZADD', 'webhooks', now, id)
end

local function forget_webhook(id)
  local owner = call('HGET', 'webhook:' .. id, 'owner')
  if owner then call('ZREM', 'webhooks:' .. owner, id) end
  call('DEL', 'webhook:' .. id)
  return call('ZREM', 'webhooks', id)
end

-- Its job was removed. One that was never tried still gets one try, since removal may be what ended the job.
local function withdraw_webhook(id)
  if call('HEXISTS', 'webhook:' .. id, 'webhook_tries') == 1 then return forget_webhook(id) end
  if call('EXISTS', 'webhook:' .. id) == 1 then call('HSET', 'webhook:' .. id, 'webhook_withdrawn', 1) end
end

-- Each that is due joins its owner's line. It stays among all webhooks too, and is looked at again in an hour.
local function line_up_webhooks()
  for _, id in ipairs(due('webhooks')) do
    local owner = call('HGET', 'webhook:' .. id, 'owner')
    if owner then
      call('ZADD', 'webhooks', now + 3600000, id)
      call('ZADD', 'webhooks:' .. owner, 'NX', now, id)
      call('ZADD', 'webhook_owners', 'NX', now, owner)
    else
      call('ZREM', 'webhooks', id)
    end
  end
end

-- Owners take turns, and each gets what is left of its share. Webhooks fall due again, should their sender die.
function op.claim_webhooks()
  line_up_webhooks()
  local claimed = {}
  for _, owner in ipairs(call('ZRANGE', 'webhook_owners', 0, -1)) do
    local line = 'webhooks:' .. owner
    local room = math.min(a.share - (a.sending[owner] or 0), a.most - #claimed)
    for _, id in ipairs(room > 0 and call('ZRANGE', line, 0, room - 1) or {}) do
      local record = 'webhook:' .. id
      local url = call('HGET', record, 'webhook_url')
      call('ZREM', line, id)
      if url then
        call('ZADD', 'webhooks', now + a.lease_time, id)
        local tries, salt = call('HINCRBY', record, 'webhook_tries', 1), call('HGET', 'webhook_salts', owner)
        table.insert(claimed, {id, owner, url, tries, salt, call('HMGET', record, unpack(a.shown))})
      end
    end
    if call('EXISTS', line) == 0 then
      call('ZREM', 'webhook_owners', owner)
    elseif room > 0 then
      call('ZADD', 'webhook_owners', now, owner)
    end
  end
  return claimed
end

function op.settle_webhook()
  local record = 'webhook:' .. a.id
  if call('EXISTS', record) == 0 then return 0 end
  if status(a.id) then call('HSET', 'job:' .. a.id, 'webhook', payload) end
  if not a.delay or call('HEXISTS', record, 'webhook_withdrawn') == 1 then return forget_webhook(a.id) end
  return call('ZADD', 'webhooks', now + a.delay, a.id)
end

function op.set_webhook_salt()
  call('HSET', 'webhook_salts', a.owner, payload)
  return 1
end
