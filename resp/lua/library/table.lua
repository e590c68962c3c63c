-- Lua's `table`, with no loop that the guard cannot see and no write to a shared table.
local guard, arguments, readonly = require "guard", require "arguments", require "readonly"
local contents, check_writable = readonly.contents, readonly.check_writable
local concat, insert, remove, sort = table.concat, table.insert, table.remove, table.sort
local type, select = type, select

local SLOT_BYTES = 16
local SLICE = 10000  -- The items that C may handle between two looks at the clock.

local library = {getn = table.getn, maxn = table.maxn, setn = table.setn}

function library.concat(...)
  local list, separator, first, last = ...
  first = arguments.optional_integer(1, "concat", 3, first)
  last = arguments.optional_integer(#arguments.typed("table", "concat", 1, ...), "concat", 4, last)
  if last - first < SLICE then return concat(list, separator, first, last) end
  local slices = {}
  for from = first, last, SLICE do
    slices[#slices + 1] = concat(list, separator, from, math.min(from + SLICE - 1, last))
    guard.check()
  end
  return concat(slices, separator)
end

-- A position far below 1, or the length of a sparse table, can be billions of slots away.
local function check_shift(list, position)
  position = tonumber(position)
  if type(list) ~= "table" or not position then return end
  local slots = #list - position
  if not (slots * SLOT_BYTES <= guard.memory_limit and position < 2 ^ 31) then
    error("position out of bounds")
  end
  if slots > SLICE then guard.check() end
end

function library.insert(...)
  local list, position = ...
  if contents[list] then check_writable(list) end
  if select("#", ...) > 2 then check_shift(list, position) end
  insert(...)
end

function library.remove(...)
  check_shift(...)
  return remove(...)
end

local function ascending(a, b) return a < b end

function library.sort(...)
  local list, before = arguments.typed("table", "sort", 1, ...), select(2, ...)
  if type(before) == "function" and debug.getinfo(before, "S").what == "C" then
    local native = before
    before = function(a, b) return native(a, b) end
  end
  sort(list, before == nil and ascending or before)
end

function library.foreach(...)
  local subject = arguments.typed("table", "foreach", 1, ...)
  local visit = arguments.typed("function", "foreach", 2, select(2, ...))
  for key, value in next, contents[subject] or subject do
    local result = visit(key, value)
    if result ~= nil then return result end
  end
end

function library.foreachi(...)
  local list = arguments.typed("table", "foreachi", 1, ...)
  local visit = arguments.typed("function", "foreachi", 2, select(2, ...))
  for index = 1, #list do
    local result = visit(index, rawget(list, index))
    if result ~= nil then return result end
  end
end

return library
