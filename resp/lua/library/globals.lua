-- Everything that a script can name. What is not listed here is out of its reach.
local guard, arguments, readonly = require "guard", require "arguments", require "readonly"
local view, contents, check_writable = readonly.view, readonly.contents, readonly.check_writable
local type, select, next, pairs, rawget = type, select, next, pairs, rawget

local G = {}
for name in string.gmatch("_VERSION assert error gcinfo ipairs rawequal select tonumber " ..
                          "tostring type unpack", "%S+") do
  G[name] = _G[name]
end
for name in string.gmatch("bit cjson cmsgpack math redis string struct table", "%S+") do
  G[name] = view(require(name))
end

local function missing(_, name)
  if type(name) ~= "string" and type(name) ~= "number" then
    error("Second argument to luaProtectedTableError must be a string or number")
  end
  error("Script attempted to access nonexistent global variable '" .. name .. "'")
end
G._G = view(setmetatable(G, {__index = missing}), view {__index = missing})

local string_metatable = getmetatable("")
string_metatable.__index = contents[G.string]
string_metatable.__metatable = view {__index = G.string}

-- Raw access, which must see through a view and not write to one.

function G.next(subject, key) return next(contents[subject] or subject, key) end

function G.rawget(subject, key) return rawget(contents[subject] or subject, key) end

function G.pairs(...)
  if contents[...] then return G.next, ..., nil end
  return pairs(...)
end

function G.rawset(...)
  check_writable(...)
  return rawset(...)
end

function G.setmetatable(subject, metatable)
  check_writable(subject)
  return setmetatable(subject, metatable)
end

function G.getmetatable(subject)
  local metatable = getmetatable(subject)
  if metatable == false and (contents[subject] or type(subject) == "userdata") then return nil end
  return metatable
end

-- Catching errors.

local function with_text_for_error(ok, ...)
  local problem = ...
  if not ok and type(problem) == "table" and type(rawget(problem, "err")) == "string" then
    return false, problem.err
  end
  return ok, ...
end

function G.pcall(...)
  if select("#", ...) == 0 then arguments.bad("pcall", 1, "value expected") end
  return with_text_for_error(guard.protected(...))
end

-- The handler runs once the stack has unwound. Any earlier, it could be inside the hook, unwatched.
local function handled(handler, ok, ...)
  if ok then return true, ... end
  local handler_ok, result = guard.protected(handler, (...))
  if not handler_ok then result = "error in error handling" end
  return false, result
end

function G.xpcall(...)
  if select("#", ...) < 2 then arguments.bad("xpcall", 2, "value expected") end
  local action, handler = ...
  return handled(handler, guard.protected(action))
end

local function unwrapped(ok, ...)
  if ok then return ... end
  error((...))
end

G.coroutine = view {
  create = coroutine.create,
  running = coroutine.running,
  status = coroutine.status,
  yield = coroutine.yield,
  resume = function(thread, ...)
    if type(thread) ~= "thread" then arguments.bad("resume", 1, "coroutine expected") end
    return guard.resume(thread, ...)
  end,
  wrap = function(body)
    local wrap = coroutine.create  -- Named for its error message.
    local thread = wrap(body)
    return function(...) return unwrapped(guard.resume(thread, ...)) end
  end,
}

-- Compiling.

function G.loadstring(...)
  local code, name = arguments.text("loadstring", 1, ...), select(2, ...)
  local objection = guard.ask("objection", code)
  if objection then return nil, objection end
  local chunk, problem = guard.survived(loadstring(code, name))
  guard.check()
  if not chunk then return nil, problem end
  return setfenv(chunk, G._G)
end

function G.load(...)
  local read, name = arguments.typed("function", "load", 1, ...), select(2, ...)
  local pieces = {}
  while true do
    local ok, piece = guard.protected(read)
    if not ok then return nil, piece end
    if piece == nil or piece == "" then break end
    if type(piece) ~= "string" and type(piece) ~= "number" then
      return nil, "reader function must return a string"
    end
    pieces[#pieces + 1] = piece
  end
  return G.loadstring(table.concat(pieces), name or "=(load)")
end

-- The collector's tuning is shared, and the guard depends on it.
local TUNING = {stop = 0, restart = 0, setpause = 200, setstepmul = 200}

function G.collectgarbage(option)
  return TUNING[option] or collectgarbage(option)
end

return {
  environment = G._G,
  set_inputs = function(keys, values) G.KEYS, G.ARGV = keys, values end,
}
