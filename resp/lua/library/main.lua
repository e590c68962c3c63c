-- Loads the library and gives Python its entry points.
--
-- Library code runs with Lua's real globals; scripts see only what globals.lua lists. Strings index
-- the scripts' `string`, so the library never calls a method on one.
local read_file, clock, answer, limit_memory = ...

local modules = {host = {clock = clock, answer = answer, limit_memory = limit_memory}}
function require(name)
  modules[name] = modules[name] or assert(loadstring(read_file(name), "=library"))()
  return modules[name]
end

local guard, errors, globals = require "guard", require "errors", require "globals"
debug.traceback = nil  -- lupa would add one to every error.

local function dump(code)
  local chunk, problem = loadstring(code, "@user_script")
  return chunk and string.dump(chunk), problem
end

local function load(bytecode)
  return setfenv(assert(loadstring(bytecode)), globals.environment)
end

-- Returns "returned" and a value, "failed" and an error's line, or the reason for an abort.
local function run(script, sha, keys, arguments, deadline, memory_limit, heap_before)
  globals.set_inputs(keys, arguments)
  local returned, value = xpcall(function()
    guard.start(deadline, memory_limit, heap_before)
    local result = script()
    guard.stop()
    return result
  end, function(problem)
    guard.stop()
    return errors.reply_line(problem, sha)
  end)
  guard.stop()
  globals.set_inputs(nil, nil)
  local abort = guard.abort_reason(not returned and value)
  return abort or (returned and "returned" or "failed"), value
end

-- Lua's scratch buffer and string table only halve in each cycle.
local function collect()
  repeat
    local before = gcinfo()
    collectgarbage()
  until before - gcinfo() < 64
end

return dump, load, run, collect
