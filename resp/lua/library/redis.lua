-- The `redis` table.
local guard = require "guard"
local ask, type, select = guard.ask, type, select

local MAX_WORDS = 7990  -- A C function's stack holds 8,000 values, and lupa needs a few.

local redis = {
  LOG_DEBUG = 0, LOG_VERBOSE = 1, LOG_NOTICE = 2, LOG_WARNING = 3,
  REPL_NONE = 0, REPL_AOF = 1, REPL_SLAVE = 2, REPL_REPLICA = 2, REPL_ALL = 3,
  REDIS_VERSION = "7.0.15", REDIS_VERSION_NUM = 0x07000F,
}

local function fail(message) error({err = "ERR " .. message}) end

local function is_text(value) return type(value) == "string" or type(value) == "number" end

-- The answer to a request about a command, or nil and an error.
local function ask_about(request, ...)
  local count, words, bytes = select("#", ...), {...}, 0
  if count == 0 then
    return nil, {err = "ERR Please specify at least one argument for this redis lib call"}
  end
  if count > MAX_WORDS then
    return nil, {err = "ERR A command from a script has at most " .. MAX_WORDS .. " arguments"}
  end
  for index = 1, count do
    local kind = type(words[index])
    if kind == "string" then
      bytes = bytes + #words[index]
    elseif kind ~= "number" then
      return nil, {err = "ERR Lua redis lib command arguments must be strings or integers"}
    end
  end
  if bytes > guard.memory_limit then guard.abort("memory") end  -- Python gets a copy of each.
  local answer, line = ask(request, ...)
  return answer, line and {err = line, ignore_error_stats_update = true}
end

function redis.call(...)
  local reply, problem = ask_about("command", ...)
  if problem then error(problem) end
  return reply
end

function redis.pcall(...)
  local reply, problem = ask_about("command", ...)
  return problem or reply
end

function redis.acl_check_cmd(...)
  local allowed, problem = ask_about("permission", ...)
  if problem then error(problem) end
  return allowed
end

local function is_one_string(...) return select("#", ...) == 1 and type((...)) == "string" end

function redis.status_reply(...)
  if not is_one_string(...) then return {err = "ERR wrong number or type of arguments"} end
  return {ok = ...}
end

function redis.error_reply(...)
  if not is_one_string(...) then return {err = "ERR wrong number or type of arguments"} end
  local line = string.match(..., "^%-?(%Z*)")
  local space = string.find(line, " ", 1, true)
  local code = space and string.sub(line, 1, space) or "ERR "
  local first, last = string.find(line, "[^\r\n]", (space or 0) + 1), #line
  if not first then return {err = code} end
  while string.find(line, "^[\r\n]", last) do last = last - 1 end
  return {err = code .. string.sub(line, first, last)}
end

function redis.sha1hex(...)
  if select("#", ...) ~= 1 then fail("wrong number of arguments") end
  return (ask("sha1", is_text(...) and ... .. "" or ""))
end

function redis.log(...)
  local count, values, words = select("#", ...), {...}, {}
  if count < 2 then fail("redis.log() requires two arguments or more.") end
  local level = tonumber(values[1]) or fail("First argument must be a number (log level).")
  level = math.modf(level)
  if not (level >= redis.LOG_DEBUG and level <= redis.LOG_WARNING) then
    fail("Invalid debug level.")
  end
  for index = 2, count do
    if is_text(values[index]) then words[#words + 1] = values[index] end
  end
  ask("log", level, table.concat(words, " "))
end

function redis.setresp(...)
  if select("#", ...) ~= 1 then fail("redis.setresp() requires one argument.") end
  local protocol = math.modf(tonumber((...)) or 0)
  if protocol ~= 2 and protocol ~= 3 then fail("RESP version must be 2 or 3.") end
  ask("set_protocol", protocol)
end

-- Every write is logged and replicated: repair would undo one that was not.
function redis.set_repl(...)
  if select("#", ...) ~= 1 then fail("redis.set_repl() requires two arguments.") end
  local flags = math.modf(tonumber((...)) or 0)
  if not (flags >= redis.REPL_NONE and flags <= redis.REPL_ALL) then
    fail("Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.")
  end
  if flags ~= redis.REPL_ALL then ask("ignore_set_repl") end
end

function redis.replicate_commands() return true end

-- As in Redis outside a debugging session.
function redis.breakpoint() return false end
function redis.debug() end

return redis
