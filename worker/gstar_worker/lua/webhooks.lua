-- Webhooks to deliver. Each has its own copy of its job, which may be removed or expire first.

local function announce(id)
  local job = 'job:' .. id
  if call('HEXISTS', job, 'webhook_url') == 0 then return end
  call('HSET', 'webhook:' .. id, unpack(call('HGETALL', job)))
  call('HDEL', job, 'webhook_url')
  call('ZADD', 'webhooks', now, id)
end

-- They fall due again by themselves, should their sender die.
function op.claim_webhooks()
  local claimed = {}
  for _, id in ipairs(call('ZRANGEBYSCORE', 'webhooks', '-inf', now, 'LIMIT', 0, a.most)) do
    local record = 'webhook:' .. id
    local url = call('HGET', record, 'webhook_url')
    if url then
      call('ZADD', 'webhooks', now + a.lease_time, id)
      table.insert(claimed, {id, url, call('HINCRBY', record, 'webhook_tries', 1), call('HMGET', record, unpack(a.shown))})
    else
      call('ZREM', 'webhooks', id)
    end
  end
  return claimed
end

function op.settle_webhook()
  if call('EXISTS', 'webhook:' .. a.id) == 0 then return 0 end
  if status(a.id) then call('HSET', 'job:' .. a.id, 'webhook', payload) end
  if a.delay then return call('ZADD', 'webhooks', now + a.delay, a.id) end
  call('DEL', 'webhook:' .. a.id)
  return call('ZREM', 'webhooks', a.id)
end
