-- Fills in the table `redis`, as Redis 7.0 has it. It gets the host's functions. It returns the function
-- that turns whatever a script has thrown into a text, then KEYS and ARGV, and then tables to make read-only.
local call, protectedCall, sha1hex, setresp, noteLine, structSource = ...
local error, rawget, rawpcall, select, tonumber, tostring, type =
  error, rawget, pcall, select, tonumber, tostring, type

local function fail(text)
  error({ err = "ERR " .. text })
end

local function isOneString(...)
  return select("#", ...) == 1 and type((...)) == "string"
end

local BAD_ARGUMENTS = "ERR wrong number or type of arguments"

redis = {
  call = call,
  pcall = protectedCall,
  REDIS_VERSION = "7.0.0",
  REDIS_VERSION_NUM = 0x070000,
  LOG_DEBUG = 0,
  LOG_VERBOSE = 1,
  LOG_NOTICE = 2,
  LOG_WARNING = 3,
  REPL_NONE = 0,
  REPL_AOF = 1,
  REPL_SLAVE = 2,
  REPL_REPLICA = 2,
  REPL_ALL = 3,
}

function redis.sha1hex(...)
  if select("#", ...) ~= 1 then fail("wrong number of arguments") end
  return sha1hex(...)
end

function redis.setresp(...)
  if select("#", ...) ~= 1 then fail("redis.setresp() requires one argument.") end
  local version = tonumber((...))
  if version ~= 2 and version ~= 3 then fail("RESP version must be 2 or 3.") end
  setresp(version)
end

function redis.status_reply(...)
  return isOneString(...) and { ok = ... } or { err = BAD_ARGUMENTS }
end

function redis.error_reply(...)
  if not isOneString(...) then return { err = BAD_ARGUMENTS } end
  local text = (...):gsub("^%-", "")
  if not text:find(" ", 1, true) then text = "ERR " .. text end
  return { err = text }
end

-- A script may run more than once for one request, and has no way out but its reply.
function redis.log(...)
  if select("#", ...) < 2 then fail("redis.log() requires two arguments or more.") end
  local level = tonumber((...))
  if level == nil then fail("First argument must be a number (log level).") end
  if level < 0 or level > 3 then fail("Invalid debug level.") end
end

function redis.replicate_commands()
  return true
end

function redis.set_repl(...)
  if select("#", ...) ~= 1 then fail("redis.set_repl() requires one argument.") end
  if tonumber((...)) ~= 3 then
    fail("Weft replicates all that a script writes, so redis.set_repl() takes only REPL_ALL")
  end
end

function redis.breakpoint()
  return false
end

function redis.debug() end

-- A command's error is raised as a table, and caught as its text.
local function unwrap(succeeded, ...)
  if succeeded or type((...)) ~= "table" then return succeeded, ... end
  local text = rawget((...), "err")
  return false, type(text) == "string" and text or (...)
end

function pcall(...)
  return unwrap(rawpcall(...))
end

-- Few scripts use it, and every run copies all that the state holds, so it is compiled on demand.
local narrowStruct, wideStruct = struct, nil
struct = {}
for name in pairs(narrowStruct) do
  struct[name] = function(...)
    wideStruct = wideStruct or loadstring(structSource(), "=struct")(narrowStruct)
    return wideStruct[name](...)
  end
end

local globalsMetatable = {
  __index = function(_, name)
    error("Script attempted to access nonexistent global variable '" .. tostring(name) .. "'", 2)
  end,
}

local function describe(thrown)
  noteLine()
  if type(thrown) ~= "table" then return "ERR " .. tostring(thrown) end
  local text = rawget(thrown, "err")
  return type(text) == "string" and text or "ERR unknown error"
end

KEYS, ARGV = {}, {}
setmetatable(_G, globalsMetatable)
return describe, KEYS, ARGV, redis, struct, globalsMetatable
