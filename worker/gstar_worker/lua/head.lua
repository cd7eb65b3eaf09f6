-- Every change to the records in Redis, each one atomic. ARGV: the operation, its arguments as JSON, a payload.
-- The files of this folder are one script. Times are milliseconds on Redis's clock, so hosts need not agree.
--
--   job:ID            hash    the job; job:ID:result its result; job:ID:todo the parts that no worker holds
--   ready:OWNER       zset    an owner's jobs with a part to do, in order of turn; ready: those owners, likewise
--   leases            zset    "ID PART HOLDER" by the time it lapses
--   jobs:OWNER        zset    an owner's jobs in order of creation; active:OWNER those that have not ended
--   ended             zset    "ID OWNER" by expiry
--   dataset:ID        hash    the dataset; holds:ID the jobs that need it
--   datasets:OWNER    zset    an owner's datasets in order of creation
--   datasets, shares  zset    ids by the time their files are due for removal
--   sizes:OWNER       hash    the bytes of each dataset and result, and their total; payers: the owner of each
--   webhook:ID        hash    an ended job whose webhook is not delivered; webhooks: their ids by the next try
--   webhooks:OWNER    zset    an owner's webhooks that are due, in order; webhook_owners: those owners, by their turn
--   webhook_salts     hash    for each owner with a signing secret of its own, what makes that from the server's
--   workers           zset    worker processes by the time they count as gone; marks: "MARK WORKER", likewise
--   leaving:POOL      string  set while the workers of one parent stop because they were asked to
--   stocktaking       string  set for a while after a worker has compared the storage with these records
--   replicating       string  set for an instant, to learn when a replica has all that came before

local FORMAT = 1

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

local function is_unfinished(id)
  return status(id) == 'queued' or status(id) == 'running'
end

local function owner_of(id)
  return call('HGET', 'job:' .. id, 'owner')
end

local op = {}
