-- Argument checks with the messages of Lua's own functions.
local type, tonumber, select = type, tonumber, select

local arguments = {}

function arguments.bad(name, position, reason)
  error("bad argument #" .. position .. " to '" .. name .. "' (" .. reason .. ")")
end

-- In these, `...` is the argument and any after it, so that a missing one differs from nil.
local function mistyped(name, position, wanted, ...)
  local found = select("#", ...) == 0 and "no value" or type((...))
  arguments.bad(name, position, wanted .. " expected, got " .. found)
end

function arguments.typed(wanted, name, position, ...)
  if type((...)) ~= wanted then mistyped(name, position, wanted, ...) end
  return (...)
end

function arguments.text(name, position, ...)
  local value = ...
  if type(value) == "string" then return value end
  if type(value) == "number" then return value .. "" end
  mistyped(name, position, "string", ...)
end

function arguments.number(name, position, ...)
  return tonumber((...)) or mistyped(name, position, "number", ...)
end

function arguments.integer(name, position, ...)
  return (math.modf(arguments.number(name, position, ...)))
end

function arguments.optional_integer(default, name, position, value)
  if value == nil then return default end
  return arguments.integer(name, position, value)
end

return arguments
