-- Datasets, the files that are due for removal, and what each owner stores.

local function stored_by(owner)
  return tonumber(call('HGET', 'sizes:' .. owner, 'total') or 0)
end

local function charge(id, owner, bytes)
  if call('HSETNX', 'sizes:' .. owner, id, bytes) == 1 then call('HINCRBY', 'sizes:' .. owner, 'total', bytes) end
  call('HSET', 'payers', id, owner)
end

local function refund(id)
  local owner = call('HGET', 'payers', id)
  if not owner then return end
  local sizes = 'sizes:' .. owner
  local bytes = call('HGET', sizes, id)
  call('HDEL', 'payers', id)
  call('HDEL', sizes, id)
  call('ZREM', 'datasets:' .. owner, id)
  if bytes and call('HINCRBY', sizes, 'total', '-' .. bytes) <= 0 then call('DEL', sizes) end
end

local function index_dataset(id, owner)
  local index = 'datasets:' .. owner
  local latest = call('ZRANGE', index, -1, -1, 'WITHSCORES')[2] or 0
  call('ZADD', index, 'NX', math.max(now, latest + 1), id)
end

local function expiry(id)
  return tonumber(call('ZSCORE', 'datasets', id) or now)
end

local function is_needed(id)
  return expiry(id) > now or call('EXISTS', 'holds:' .. id) == 1
end

local function dataset_lives(id, owner)
  return call('HGET', 'dataset:' .. id, 'owner') == owner and is_needed(id)
end

local function description(id)
  return {call('HGET', 'dataset:' .. id, 'description'), expiry(id)}
end

-- Noted before a file is written, so that it is removed if its writer dies. Returns what the owner stores.
function op.expect_dataset()
  call('ZADD', 'datasets', now + a.ttl, a.id)
  return stored_by(a.owner)
end

-- Returns what the owner stored before, and whether there was room.
function op.charge_dataset()
  local before = stored_by(a.owner)
  if a.quota and before + a.bytes > a.quota then return {before, 0} end
  charge(a.id, a.owner, a.bytes)
  return {before, 1}
end

function op.discard_dataset()
  refund(a.id)
  return call('ZADD', 'datasets', now, a.id)
end

-- Its writer was killed. The pause lets that writer's last command arrive first, and a recorded dataset stays.
function op.abandon_dataset()
  if call('EXISTS', 'dataset:' .. a.id) == 1 then return 0 end
  return call('ZADD', 'datasets', 'XX', 'LT', now + 1000, a.id)
end

function op.add_dataset()
  call('HSET', 'dataset:' .. a.id, 'format', FORMAT, 'owner', a.owner, 'description', payload)
  call('ZADD', 'datasets', now + a.ttl, a.id)
  index_dataset(a.id, a.owner)
  return now + a.ttl
end

function op.describe_dataset()
  return dataset_lives(a.id, a.owner) and description(a.id)
end

function op.list_datasets()
  local entries = call('ZREVRANGEBYSCORE', 'datasets:' .. a.owner, a.start, '-inf', 'WITHSCORES', 'LIMIT', 0, a.limit + 1)
  local found = {}
  for place = 1, math.min(#entries, 2 * a.limit), 2 do
    local id = entries[place]
    if dataset_lives(id, a.owner) then
      table.insert(found, {id, call('HGET', 'sizes:' .. a.owner, id) or 0, description(id)})
    end
  end
  return {found, stored_by(a.owner), #entries > 2 * a.limit and entries[2 * a.limit]}
end

function op.use_dataset()
  if not dataset_lives(a.id, a.owner) then return 0 end
  -- Each write waits for the disk, so a run of calls extends the life only now and then.
  if now + a.ttl * 0.99 > expiry(a.id) then call('ZADD', 'datasets', now + a.ttl, a.id) end
  return 1
end

function op.keep_dataset()
  if not dataset_lives(a.id, a.owner) then return 0 end
  call('ZADD', 'datasets', now + a.ttl, a.id)
  return 1
end

function op.remove_dataset()
  if not dataset_lives(a.id, a.owner) then return false end
  call('DEL', 'dataset:' .. a.id)
  call('ZADD', 'datasets', now, a.id)
  return call('SCARD', 'holds:' .. a.id)
end

-- One live job is enough. A job whose record Redis lost would otherwise hold the file for ever.
local function is_held(id)
  local job = call('SRANDMEMBER', 'holds:' .. id)
  if job and not is_unfinished(job) then call('SREM', 'holds:' .. id, job) end
  return call('EXISTS', 'holds:' .. id) == 1
end

function op.due_files()
  local datasets = {}
  for _, id in ipairs(call('ZRANGEBYSCORE', 'datasets', '-inf', now)) do
    if not is_held(id) then
      call('DEL', 'dataset:' .. id)
      refund(id)
      table.insert(datasets, id)
      if #datasets == 500 then break end
    end
  end
  local shares = due('shares')
  return #datasets + #shares > 0 and {now, datasets, shares}
end

-- An id that fell due again after the list was made has a new file, and stays.
function op.forget_files()
  for _, id in ipairs(a.ids) do
    if (tonumber(call('ZSCORE', a.index, id)) or now) < a.listed then call('ZREM', a.index, id) end
  end
  return 1
end

-- True for one worker in each period, and at once in a Redis that has lost everything.
function op.start_stocktaking()
  redis.set_repl(redis.REPL_NONE)
  return call('SET', 'stocktaking', 1, 'NX', 'PX', a.ttl) and 1 or 0
end

function op.give_up_stocktaking()
  redis.set_repl(redis.REPL_NONE)
  return call('DEL', 'stocktaking')
end

-- Files that no record names get one more life. Datasets of a release that kept no index join it.
function op.take_stock()
  local strays = 0
  for id, bytes in pairs(a.datasets) do
    strays = strays + call('ZADD', 'datasets', 'NX', now + a.ttl, id)
    local owner = call('HGET', 'dataset:' .. id, 'owner')
    if owner then
      charge(id, owner, bytes)
      index_dataset(id, owner)
    end
  end
  for _, id in ipairs(a.shares) do
    if not is_unfinished(id) then call('ZADD', 'shares', now, id) end
  end
  return strays
end
