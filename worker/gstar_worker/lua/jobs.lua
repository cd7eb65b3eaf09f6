-- Jobs, their parts and the leases on them.

local MAX_TRIES = 3
-- A job that has just had a turn yields this long to new jobs, so short ones pass and none starves.
local YIELD = 2000

local function holds_all_but_one_worker(owner)
  local held = 0
  for _, lease in ipairs(call('ZRANGE', 'leases', 0, -1)) do
    if owner_of(string.match(lease, '^%S+')) == owner then held = held + 1 end
  end
  return held >= math.max(call('ZCOUNT', 'workers', '(' .. now, '+inf') - 1, 1)
end

-- The first owner in turn who may have a worker, and that owner's job. Only a brief share may take the last worker.
local function next_job()
  for _, owner in ipairs(call('ZRANGE', 'ready', 0, -1)) do
    local id = call('ZRANGE', 'ready:' .. owner, 0, 0)[1]
    if id then
      local leaves_room, brief = unpack(call('HMGET', 'job:' .. id, 'leaves_room', 'brief'))
      brief = brief and call('LINDEX', 'job:' .. id .. ':todo', 0) ~= 'combine'
      if not leaves_room or brief or not holds_all_but_one_worker(owner) then return owner, id end
    end
  end
end

local function needs_wake_up()
  return call('LLEN', 'wake') == 0 and next_job() and 1 or 0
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
  local owner, dataset, key, ttl, shares, restarts, refits =
    unpack(call('HMGET', job, 'owner', 'dataset', 'idempotency_key', 'ttl', 'shares', 'restarts', 'refits'))
  local expires = now + ttl
  call('HSET', job, 'status', outcome, 'finished_at', now, 'expires_at', expires)
  call('HDEL', job, 'request', 'defaults', 'notes', 'refits')
  announce(id)
  call('PEXPIREAT', job, expires)
  call('PEXPIREAT', job .. ':result', expires)
  if key then call('PEXPIREAT', key, expires) end
  call('DEL', job .. ':todo')
  dequeue(id, owner)
  call('SREM', 'active:' .. owner, id)
  call('SREM', 'holds:' .. dataset, id)
  if not is_needed(dataset) then refund(dataset) end
  call('ZADD', 'ended', expires, id .. ' ' .. owner)
  if shares or restarts or refits then call('ZADD', 'shares', now, id) end
  call('HINCRBY', 'counts', outcome, 1)
  -- An ACL may allow no channel, and the API then polls.
  redis.pcall('PUBLISH', 'gstar:endings', id)
end

local function holds_lease()
  return call('ZSCORE', 'leases', a.lease) and status(a.id) == 'running'
end

-- Gives up the lease, and says whether it still counted.
local function surrender()
  return call('ZREM', 'leases', a.lease) == 1 and status(a.id) == 'running'
end

-- It may have been written after the job's other files were removed.
local function refuse_late_file()
  if status(a.id) ~= 'running' then call('ZADD', 'shares', now, a.id) end
  return 0
end

op.needs_wake_up = needs_wake_up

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
  if a.quota and stored_by(a.owner) > a.quota then return {'over_quota', stored_by(a.owner)} end
  if a.source == 'stored' and not dataset_lives(a.dataset, a.owner) then return {'no_dataset'} end
  if a.source ~= 'example' then call('SADD', 'holds:' .. a.dataset, a.id) end
  if a.source == 'own' then call('ZADD', 'datasets', now, a.dataset) end
  local job = 'job:' .. a.id
  call('HSET', job, 'format', FORMAT, 'owner', a.owner, 'analysis', a.analysis, 'dataset', a.dataset,
    'request', payload, 'defaults', a.defaults, 'notes', a.notes, 'request_id', a.request_id, 'ttl', a.ttl,
    'status', 'queued', 'created_at', now, 'done', 0, 'total', a.total, 'spent', 0)
  if a.leaves_room then call('HSET', job, 'leaves_room', 1) end
  if a.webhook_url then call('HSET', job, 'webhook_url', a.webhook_url, 'webhook', a.webhook) end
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
  local owner, id = next_job()
  if not owner then return false end
  -- Owners take turns, so that one's backlog does not hold up another.
  call('ZADD', 'ready', last_turn(), owner)
  local job = 'job:' .. id
  if not status(id) then
    -- Redis has lost its record.
    call('DEL', job .. ':todo')
    call('SREM', 'active:' .. owner, id)
  end
  local part = call('LPOP', job .. ':todo')
  if call('EXISTS', job .. ':todo') == 1 then enqueue(id, now + YIELD) else dequeue(id, owner) end
  if not part then return op.claim() end
  call('HSET', job, 'status', 'running')
  call('HSETNX', job, 'started_at', now)
  call('ZADD', 'leases', now + a.lease_time, id .. ' ' .. part .. ' ' .. a.holder)
  return {id, part, needs_wake_up(), call('HGETALL', job)}
end

function op.renew()
  if not holds_lease() then return 0 end
  call('ZADD', 'leases', now + a.lease_time, a.lease)
  return 1
end

function op.abandon()
  return call('ZREM', 'leases', a.lease)
end

-- The holder of 'start' or 'combine' keeps the first share and offers the others. Earlier stages' shares stay listed.
function op.split()
  if not surrender() then return refuse_late_file() end
  local job = 'job:' .. a.id
  local earlier, shares = call('HGET', job, 'shares'), table.concat(a.shares, ' ')
  if earlier then shares = earlier .. ' ' .. shares end
  call('HSET', job, 'shares', shares, 'left', #a.shares, 'total', a.total, 'plan', a.plan)
  call('HDEL', job, 'brief', 'tries combine')
  if a.brief then call('HSET', job, 'brief', 1) end
  for index = 2, #a.shares do call('RPUSH', job .. ':todo', a.shares[index]) end
  if #a.shares > 1 then enqueue(a.id, now + YIELD) end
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
  call('HDEL', job, 'shares', 'left', 'plan', 'brief', 'drawn', 'steps')
  call('HSET', job, 'done', 0, 'spent', 0)
  call('HINCRBY', job, 'restarts', 1)
  call('DEL', job .. ':todo')
  offer(a.id, 'start')
  return 1
end

function op.complete_share()
  if not surrender() then return refuse_late_file() end
  local job = 'job:' .. a.id
  call('HINCRBY', job, 'done', a.draws)
  call('HINCRBY', job, 'spent', a.spent)
  if call('HINCRBY', job, 'left', -1) == 0 then offer(a.id, 'combine') end
  return needs_wake_up()
end

-- What a turn has done so far. Its draws count only once they are stored, so until then they are a mark above `done`.
function op.advance()
  if not holds_lease() then return 0 end
  local job = 'job:' .. a.id
  local done, drawn, total = unpack(call('HMGET', job, 'done', 'drawn', 'total'))
  if done + a.draws > tonumber(drawn or 0) then call('HSET', job, 'drawn', string.format('%d', done + a.draws)) end
  if tonumber(a.total) > tonumber(total) then call('HSET', job, 'total', a.total) end
  call('HINCRBY', job, 'steps', a.steps)
  return 1
end

-- How far one run of refits has come. A turn that was lost is made again, and does not count twice.
function op.count_refits()
  if not holds_lease() then return 0 end
  local job, field = 'job:' .. a.id, 'refitted ' .. a.name
  local before = call('HGET', job, field)
  if not before then call('HINCRBY', job, 'refits_total', a.count) end
  local gain = a.done - (before or 0)
  if gain > 0 then
    call('HSET', job, field, a.done)
    call('HINCRBY', job, 'refits_done', gain)
  end
  return 1
end

-- Which files hold the job's refits.
function op.note_refits()
  if not holds_lease() then return refuse_late_file() end
  call('HSET', 'job:' .. a.id, 'refits', payload)
  return 1
end

-- The part goes back in the queue, to go on from its stored refits.
function op.pause()
  if not surrender() then return 0 end
  local job = 'job:' .. a.id
  call('HINCRBY', job, 'spent', a.spent)
  call('HDEL', job, 'tries ' .. a.part)
  call('LPUSH', job .. ':todo', a.part)
  enqueue(a.id, now + YIELD)
  return 1
end

function op.succeed()
  if not surrender() then return 0 end
  call('SET', 'job:' .. a.id .. ':result', payload)
  charge(a.id, owner_of(a.id), #payload)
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
  if is_unfinished(a.id) then close(a.id, 'cancelled') end
  if a.remove then
    call('DEL', 'job:' .. a.id)
    call('DEL', 'job:' .. a.id .. ':result')
    call('ZREM', 'jobs:' .. a.owner, a.id)
    refund(a.id)
    withdraw_webhook(a.id)
  end
  return 1
end

-- What removing each job would free: its result, or data that only jobs still need. Also all that the owner stores.
function op.job_sizes()
  local sizes, found = 'sizes:' .. a.owner, {}
  for place, id in ipairs(a.ids) do
    local charged, dataset = id, call('HGET', 'job:' .. id, 'dataset')
    if is_unfinished(id) and expiry(dataset) <= now then charged = dataset end
    found[place] = tonumber(call('HGET', sizes, charged) or 0)
  end
  return {found, stored_by(a.owner)}
end

function op.sweep_jobs()
  local lapsed = {}
  for _, lease in ipairs(a.settled and due('leases') or {}) do
    local id, part = string.match(lease, '^(%S+) (%S+)')
    call('ZREM', 'leases', lease)
    if status(id) == 'running' then
      table.insert(lapsed, id)
      call('HINCRBY', 'counts', 'lapsed', 1)
      local was_stopped = call('EXISTS', 'leaving:' .. (string.match(lease, '/(%x*)%-%x+$') or '')) == 1
      if was_stopped or call('HINCRBY', 'job:' .. id, 'tries ' .. part, 1) < MAX_TRIES then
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
    refund(id)
  end
  return {lapsed, needs_wake_up()}
end
