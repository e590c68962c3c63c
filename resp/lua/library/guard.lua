-- The limits on time and memory, the ways to catch an error, and the only way to Python.
--
-- An abort is an error that every catcher throws on, so no code of the script runs after it.
local host, errors = require "host", require "errors"
local clock, answer, limit_memory = host.clock, host.answer, host.limit_memory
local sethook, gcinfo, pcall, xpcall, error = debug.sethook, gcinfo, pcall, xpcall, error

local MAX_STRIDE = 1000  -- Instructions between looks at the clock.
local KB_PER_STRIDE = 2 ^ 16
local OUT_OF_MEMORY = "not enough memory"

local guard = {
  memory_limit = 0,
  state = {},  -- What the library keeps for the length of one run.
}
local running, aborted, deadline, stride, heap_kb

local function abort(reason)
  aborted = aborted or reason
  sethook()
  error(aborted, 0)
end
guard.abort = abort

-- One instruction can take as long as its operand is large. No object is larger than the heap's
-- growth between two looks, so after a large growth the looks come closer together.
local function check()
  if clock() > deadline then abort("time") end
  local grown_kb = gcinfo() - heap_kb
  heap_kb = heap_kb + grown_kb
  if grown_kb * stride > KB_PER_STRIDE then stride = math.ceil(KB_PER_STRIDE / grown_kb) end
  sethook(check, "", stride)
end
guard.check = check

-- Heavy allocation starts a collection, and each collection brings the next look forward. They run
-- whole, because Lua's small steps fall behind large strings and garbage would fill the limit.
local sentinel = newproxy(true)
getmetatable(sentinel).__gc = function()
  if running then sethook(check, "", 1) end
  newproxy(sentinel)
end
newproxy(sentinel)
collectgarbage("setstepmul", 0)

function guard.start(deadline_s, memory_limit, heap_before)
  running, aborted, deadline = true, nil, deadline_s
  stride, heap_kb = MAX_STRIDE, heap_before / 1024
  guard.memory_limit, guard.state = memory_limit, {}
  limit_memory(true)
  check()
end

function guard.stop()
  if not running then return end
  running = false
  sethook()
  limit_memory(false)
end

function guard.abort_reason(problem)
  return aborted or (problem == OUT_OF_MEMORY and "memory")
end

-- Passes on what a protected call returned, unless the script must end.
local function survived(ok, ...)
  if not ok then
    local reason = guard.abort_reason((...))
    if reason then abort(reason) end
    check()  -- At the stack's limit the hook itself fails, with an error that can be caught.
  end
  return ok, ...
end
guard.survived = survived

function guard.protected(action, ...)
  local count, arguments = select("#", ...), {...}
  return survived(xpcall(function() return action(unpack(arguments, 1, count)) end, errors.placed))
end

-- The sentinel may be finalised under Python's frames, where it must not overflow the stack.
local function check_headroom()
  local a, b, c, d = pcall(pcall, pcall, pcall, gcinfo)
  if not (a and b and c and d) then error("stack overflow") end
end

local function resumed(thread, ok, ...)
  sethook(thread)
  check()
  if ok then return true, ... end
  return survived(false, errors.placed((...), thread))
end

-- A coroutine inherits no hook.
function guard.resume(thread, ...)
  local status = coroutine.status(thread)
  if status ~= "suspended" then return false, "cannot resume " .. status .. " coroutine" end
  check_headroom()
  sethook(thread, check, "", 1)
  return resumed(thread, coroutine.resume(thread, ...))
end

-- Calls a method of `Requests`. The arguments must be strings or numbers, as lupa would allocate
-- for anything else while the memory limit is still in force.
function guard.ask(...)
  check_headroom()
  local called, may_go_on, first, second = pcall(answer, ...)
  if not (called and may_go_on) then abort("memory") end
  limit_memory(true)
  if gcinfo() - heap_kb > 64 then check() end
  return first, second
end

return guard
