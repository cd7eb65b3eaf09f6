-- Who is alive, and how busy.

-- Heartbeats and request counts are worthless after a restart, so they skip the append-only file.
function op.beat()
  redis.set_repl(redis.REPL_NONE)
  call('ZADD', 'workers', now + a.ttl, a.worker)
  return call('ZREMRANGEBYSCORE', 'workers', '-inf', now)
end

function op.live_workers()
  return call('ZRANGEBYSCORE', 'workers', '(' .. now, '+inf')
end

function op.report_mark()
  redis.set_repl(redis.REPL_NONE)
  for _, entry in ipairs(call('ZRANGE', 'marks', 0, -1)) do
    if string.match(entry, ' (.*)') == a.worker then call('ZREM', 'marks', entry) end
  end
  call('ZADD', 'marks', now + a.ttl, a.mark .. ' ' .. a.worker)
  return call('ZREMRANGEBYSCORE', 'marks', '-inf', now)
end

-- The mark of the storage that each live worker has lately reached.
function op.live_marks()
  local marks = {}
  for _, entry in ipairs(call('ZRANGEBYSCORE', 'marks', '(' .. now, '+inf')) do
    local mark, worker = string.match(entry, '^(%S+) (.*)')
    if tonumber(call('ZSCORE', 'workers', worker) or 0) > now then table.insert(marks, mark) end
  end
  return marks
end

function op.take_leave()
  return call('SET', 'leaving:' .. a.pool, 1, 'PX', a.ttl)
end

-- WAIT waits for a connection's last write, so this makes one. Without the right to INFO, no replica is seen.
function op.write_to_replicas()
  local facts = redis.pcall('INFO', 'replication')
  if type(facts) ~= 'string' or not string.find(facts, 'state=online', 1, true) then return false end
  return call('SET', 'replicating', 1, 'PX', 1)
end

function op.count_request()
  redis.set_repl(redis.REPL_NONE)
  local key = 'rate:' .. a.owner
  local count = call('INCR', key)
  if count == 1 then call('PEXPIRE', key, 60000) end
  return {count, call('PTTL', key)}
end

function op.census()
  local waiting = 0
  for _, owner in ipairs(call('ZRANGE', 'ready', 0, -1)) do waiting = waiting + call('ZCARD', 'ready:' .. owner) end
  return {call('ZCOUNT', 'workers', '(' .. now, '+inf'), waiting, call('ZCARD', 'leases'),
    call('ZCARD', 'datasets'), call('HGETALL', 'counts'), call('ZCARD', 'webhooks')}
end
