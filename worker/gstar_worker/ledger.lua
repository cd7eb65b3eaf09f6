-- Every change to the records in Redis, each one atomic. ARGV: the operation, its arguments as JSON, a payload.
-- Times are milliseconds on Redis's clock, so hosts need not agree.
--
--   job:ID            hash    the job; job:ID:result its result; job:ID:todo the parts that no worker holds
--   ready:OWNER       zset    an owner's jobs with a part to do, in order of turn; ready: those owners, likewise
--   leases            zset    "ID PART HOLDER" by the time it lapses
--   jobs:OWNER        zset    an owner's jobs in order of creation; active:OWNER those that have not ended
--   ended             zset    "ID OWNER" by expiry
--   dataset:ID        hash    the dataset; holds:ID the jobs that need it
--   datasets, shares  zset    ids by the time their files are due for removal
--   workers           zset    worker processes by the time they count as gone

local FORMAT = 1
local MAX_TRIES = 3
-- A job that has just had a turn yields this long to new jobs, so short ones pass and none starves.
local YIELD = 2000

local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
local a, payload = cjson.decode(ARGV[2]), ARGV[3]

local function call(command, key, ...)
  return redis.call(command, 'gstar:' .. key, ...)
end

local function due(key)
  return call('ZRANGEBYSCORE', key, '-inf', now, 'LIMIT', 0, 500)
end

local function status(id)
  return call('HGET', 'job:' .. id, 'status')
end

local function needs_wake_up()
  return call('EXISTS', 'ready') == 1 and call('LLEN', 'wake') == 0 and 1 or 0
end

local function owner_of(id)
  return call('HGET', 'job:' .. id, 'owner')
end

local function last_turn()
  return (call('ZRANGE', 'ready', -1, -1, 'WITHSCORES')[2] or 0) + 1
end

local function enqueue(id, turn)
  call('ZADD', 'ready:' .. owner_of(id), turn, id)
  call('ZADD', 'ready', 'NX', last_turn(), owner_of(id))
end

local function dequeue(id, owner)
  call('ZREM', 'ready:' .. owner, id)
  if call('EXISTS', 'ready:' .. owner) == 0 then call('ZREM', 'ready', owner) end
end

local function offer(id, part)
  call('LPUSH', 'job:' .. id .. ':todo', part)
  enqueue(id, 0)
end

local function close(id, outcome)
  local job = 'job:' .. id
  local owner, dataset, key, ttl, shares, restarts =
    unpack(call('HMGET', job, 'owner', 'dataset', 'idempotency_key', 'ttl', 'shares', 'restarts'))
  local expires = now + ttl
  call('HSET', job, 'status', outcome, 'finished_at', now, 'expires_at', expires)
  call('HDEL', job, 'request', 'defaults', 'notes')
  call('PEXPIREAT', job, expires)
  call('PEXPIREAT', job .. ':result', expires)
  if key then call('PEXPIREAT', key, expires) end
  call('DEL', job .. ':todo')
  dequeue(id, owner)
  call('SREM', 'active:' .. owner, id)
  call('SREM', 'holds:' .. dataset, id)
  call('ZADD', 'ended', expires, id .. ' ' .. owner)
  if shares or restarts then call('ZADD', 'shares', now, id) end
  call('HINCRBY', 'counts', outcome, 1)
  call('PUBLISH', 'endings', id)
end

local function cancel(id)
  if status(id) == 'queued' or status(id) == 'running' then close(id, 'cancelled') end
end

local function dataset_lives(id, owner)
  return call('HGET', 'dataset:' .. id, 'owner') == owner
    and (tonumber(call('ZSCORE', 'datasets', id)) > now or call('EXISTS', 'holds:' .. id) == 1)
end

-- Gives up the lease, and says whether it still counted.
local function surrender()
  return call('ZREM', 'leases', a.lease) == 1 and status(a.id) == 'running'
end

local op = {}

function op.replay()
  local id = a.idempotency_key and call('GET', a.idempotency_key)
  if not id or not status(id) then return false end
  if call('HGET', 'job:' .. id, 'fingerprint') ~= a.fingerprint then return {'conflict'} end
  return {'replayed', id, call('HMGET', 'job:' .. id, unpack(a.shown))}
end

function op.submit()
  local earlier = op.replay()
  if earlier then return earlier end
  if call('SCARD', 'active:' .. a.owner) >= a.max_active then return {'full'} end
  if a.source == 'stored' and not dataset_lives(a.dataset, a.owner) then return {'no_dataset'} end
  if a.source ~= 'example' then call('SADD', 'holds:' .. a.dataset, a.id) end
  if a.source == 'own' then call('ZADD', 'datasets', now, a.dataset) end
  local job = 'job:' .. a.id
  call('HSET', job, 'format', FORMAT, 'owner', a.owner, 'analysis', a.analysis, 'dataset', a.dataset,
    'request', payload, 'defaults', a.defaults, 'notes', a.notes, 'request_id', a.request_id, 'ttl', a.ttl,
    'status', 'queued', 'created_at', now, 'done', 0, 'total', a.total, 'spent', 0)
  if a.idempotency_key then
    call('HSET', job, 'idempotency_key', a.idempotency_key, 'fingerprint', a.fingerprint)
    call('SET', a.idempotency_key, a.id)
  end
  call('RPUSH', job .. ':todo', 'start')
  enqueue(a.id, now)
  call('SADD', 'active:' .. a.owner, a.id)
  call('ZADD', 'jobs:' .. a.owner, call('HINCRBY', 'counts', 'accepted', 1), a.id)
  return {'accepted', a.id, call('HMGET', job, unpack(a.shown))}
end

function op.claim()
  local owner = call('ZRANGE', 'ready', 0, 0)[1]
  if not owner then return false end
  -- Owners take turns, so that one's backlog does not hold up another.
  call('ZADD', 'ready', last_turn(), owner)
  local id = call('ZRANGE', 'ready:' .. owner, 0, 0)[1]
  local job = 'job:' .. id
  local part = call('LPOP', job .. ':todo')
  if call('EXISTS', job .. ':todo') == 1 then enqueue(id, now + YIELD) else dequeue(id, owner) end
  if not part then return op.claim() end
  call('HSET', job, 'status', 'running')
  call('HSETNX', job, 'started_at', now)
  call('ZADD', 'leases', now + a.lease_time, id .. ' ' .. part .. ' ' .. a.holder)
  return {id, part, needs_wake_up(), call('HGETALL', job)}
end

function op.renew()
  if not call('ZSCORE', 'leases', a.lease) or status(a.id) ~= 'running' then return 0 end
  call('ZADD', 'leases', now + a.lease_time, a.lease)
  return 1
end

function op.abandon()
  return call('ZREM', 'leases', a.lease)
end

-- The holder of 'start' keeps the first share and offers the others.
function op.split()
  if not surrender() then return 0 end
  local job = 'job:' .. a.id
  call('HSET', job, 'shares', table.concat(a.shares, ' '), 'left', #a.shares, 'total', a.total, 'plan', a.plan)
  for index = 2, #a.shares do call('RPUSH', job .. ':todo', a.shares[index]) end
  enqueue(a.id, now + YIELD)
  call('ZADD', 'leases', now + a.lease_time, a.next_lease)
  return 1
end

-- Undoes a split. Ending the other leases keeps their holders from storing shares of it.
function op.restart()
  if not surrender() then return 0 end
  local job = 'job:' .. a.id
  for _, lease in ipairs(call('ZRANGE', 'leases', 0, -1)) do
    if string.match(lease, '^%S+') == a.id then call('ZREM', 'leases', lease) end
  end
  for _, field in ipairs(call('HKEYS', job)) do
    if string.match(field, '^tries ') then call('HDEL', job, field) end
  end
  call('HDEL', job, 'shares', 'left', 'plan')
  call('HSET', job, 'done', 0, 'spent', 0)
  call('HINCRBY', job, 'restarts', 1)
  call('DEL', job .. ':todo')
  offer(a.id, 'start')
  return 1
end

function op.complete_share()
  if not surrender() then
    -- Its file may have been written after the job's other files were removed.
    if status(a.id) ~= 'running' then call('ZADD', 'shares', now, a.id) end
    return 0
  end
  local job = 'job:' .. a.id
  call('HINCRBY', job, 'done', a.draws)
  call('HINCRBY', job, 'spent', a.spent)
  if call('HINCRBY', job, 'left', -1) == 0 then offer(a.id, 'combine') end
  return needs_wake_up()
end

function op.succeed()
  if not surrender() then return 0 end
  call('SET', 'job:' .. a.id .. ':result', payload)
  call('HSET', 'job:' .. a.id, 'done', a.total, 'total', a.total)
  close(a.id, 'succeeded')
  return 1
end

function op.fail()
  if not surrender() then return 0 end
  call('HSET', 'job:' .. a.id, 'error', payload)
  close(a.id, 'failed')
  return 1
end

function op.cancel()
  if owner_of(a.id) ~= a.owner then return 0 end
  cancel(a.id)
  if a.remove then
    call('DEL', 'job:' .. a.id)
    call('DEL', 'job:' .. a.id .. ':result')
    call('ZREM', 'jobs:' .. a.owner, a.id)
  end
  return 1
end

function op.sweep_jobs()
  local lapsed = {}
  for _, lease in ipairs(a.settled and due('leases') or {}) do
    local id, part = string.match(lease, '^(%S+) (%S+)')
    call('ZREM', 'leases', lease)
    if status(id) == 'running' then
      table.insert(lapsed, id)
      call('HINCRBY', 'counts', 'lapsed', 1)
      if call('HINCRBY', 'job:' .. id, 'tries ' .. part, 1) < MAX_TRIES then
        offer(id, part)
      else
        call('HSET', 'job:' .. id, 'error', payload)
        close(id, 'failed')
      end
    elseif part ~= 'start' then
      call('ZADD', 'shares', now, id)
    end
  end
  for _, entry in ipairs(due('ended')) do
    local id, owner = string.match(entry, '^(%S+) (.*)$')
    call('ZREM', 'jobs:' .. owner, id)
    call('ZREM', 'ended', entry)
  end
  return {lapsed, needs_wake_up()}
end

-- Noted before a file is written, so that it is removed if its writer dies.
function op.expect_dataset()
  return call('ZADD', 'datasets', now + a.ttl, a.id)
end

function op.add_dataset()
  call('HSET', 'dataset:' .. a.id, 'format', FORMAT, 'owner', a.owner, 'description', payload)
  call('ZADD', 'datasets', now + a.ttl, a.id)
  return now + a.ttl
end

function op.describe_dataset()
  if not dataset_lives(a.id, a.owner) then return false end
  return {call('HGET', 'dataset:' .. a.id, 'description'), tonumber(call('ZSCORE', 'datasets', a.id))}
end

function op.use_dataset()
  if not dataset_lives(a.id, a.owner) then return 0 end
  -- Each write waits for the disk, so a run of calls extends the life only now and then.
  if now + a.ttl * 0.99 > tonumber(call('ZSCORE', 'datasets', a.id)) then call('ZADD', 'datasets', now + a.ttl, a.id) end
  return 1
end

function op.remove_dataset()
  if not dataset_lives(a.id, a.owner) then return false end
  call('DEL', 'dataset:' .. a.id)
  call('ZADD', 'datasets', now, a.id)
  return call('SCARD', 'holds:' .. a.id)
end

function op.due_files()
  local datasets = {}
  for _, id in ipairs(call('ZRANGEBYSCORE', 'datasets', '-inf', now)) do
    if call('EXISTS', 'holds:' .. id) == 0 then
      call('DEL', 'dataset:' .. id)
      table.insert(datasets, id)
      if #datasets == 500 then break end
    end
  end
  return {now, datasets, due('shares')}
end

-- An id that fell due again after the list was made has a new file, and stays.
function op.forget_files()
  for _, id in ipairs(a.ids) do
    if (tonumber(call('ZSCORE', a.index, id)) or now) < a.listed then call('ZREM', a.index, id) end
  end
  return 1
end

-- Heartbeats and request counts are worthless after a restart, so they skip the append-only file.
function op.beat()
  redis.set_repl(redis.REPL_NONE)
  call('ZADD', 'workers', now + a.ttl, a.worker)
  return call('ZREMRANGEBYSCORE', 'workers', '-inf', now)
end

function op.live_workers()
  return call('ZRANGEBYSCORE', 'workers', '(' .. now, '+inf')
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
    call('ZCARD', 'datasets'), call('HGETALL', 'counts')}
end

return op[ARGV[1]]()
