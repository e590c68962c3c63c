-- The `cjson` table and its settings, which last for one run.
local guard, arguments = require "guard", require "arguments"
local encode, decode, null = require "json_encode", require "json_decode", require "json_null"

local INT_MAX = 2 ^ 31 - 1
local DEFAULTS = {
  encode_max_depth = 1000, decode_max_depth = 1000, encode_number_precision = 14,
  encode_keep_buffer = true, encode_invalid_numbers = false, decode_invalid_numbers = true,
  sparse_convert = false, sparse_ratio = 2, sparse_safe = 10,
}
local INHERITS_DEFAULTS = {__index = DEFAULTS}

local function integer(least, most)
  return function(name, position, value)
    value = arguments.integer(name, position, value)
    if value >= least and value <= most then return value end
    arguments.bad(name, 1, "expected integer between " .. least .. " and " .. most)
  end
end

local function switch(name, position, value)
  if type(value) == "boolean" then return value end
  value = arguments.text(name, position, value)
  if value == "on" or value == "off" then return value == "on" end
  if value == "null" and name == "encode_invalid_numbers" then return value end
  arguments.bad(name, position, "invalid option '" .. value .. "'")
end

-- For each function, the settings that it takes and returns, each with its check.
local SETTERS = {
  encode_max_depth = {{"encode_max_depth", integer(1, INT_MAX)}},
  decode_max_depth = {{"decode_max_depth", integer(1, INT_MAX)}},
  encode_number_precision = {{"encode_number_precision", integer(1, 14)}},
  encode_keep_buffer = {{"encode_keep_buffer", switch}},
  encode_invalid_numbers = {{"encode_invalid_numbers", switch}},
  decode_invalid_numbers = {{"decode_invalid_numbers", switch}},
  encode_sparse_array = {
    {"sparse_convert", switch},
    {"sparse_ratio", integer(0, INT_MAX)},
    {"sparse_safe", integer(0, INT_MAX)},
  },
}

local function new()
  local cjson = {_NAME = "cjson", _VERSION = "2.1.0", null = null, new = new}

  function cjson.encode(...)
    if select("#", ...) ~= 1 then arguments.bad("encode", 1, "expected 1 argument") end
    return encode(..., guard.state[cjson] or DEFAULTS)
  end

  function cjson.decode(...)
    if select("#", ...) ~= 1 then arguments.bad("decode", 1, "expected 1 argument") end
    return decode(arguments.text("decode", 1, ...), guard.state[cjson] or DEFAULTS)
  end

  for name, setter in pairs(SETTERS) do
    cjson[name] = function(...)
      if select("#", ...) > #setter then
        arguments.bad(name, #setter + 1, "found too many arguments")
      end
      local settings, values = guard.state[cjson] or setmetatable({}, INHERITS_DEFAULTS), {...}
      guard.state[cjson] = settings
      for position, setting in ipairs(setter) do
        local key, checked, given = setting[1], setting[2], values[position]
        if given ~= nil then settings[key] = checked(name, position, given) end
        values[position] = settings[key]
      end
      return unpack(values, 1, #setter)
    end
  end
  return cjson
end

return new()
