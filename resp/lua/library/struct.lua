-- The `struct` library, with the sizes of a 64-bit little-endian machine.
local arguments, binary = require "arguments", require "binary"
local sub, find = string.sub, string.find

local MAX_INTEGER_BYTES, MAX_ALIGNMENT = 32, 8
local SIZES = {b = 1, B = 1, h = 2, H = 2, l = 8, L = 8, T = 8, f = 4, d = 8, x = 1, s = 0}
local DEFAULT_SIZES = {i = 4, I = 4, c = 1, ["!"] = MAX_ALIGNMENT}
local SIGNED = {b = true, h = true, l = true, i = true}

local struct = {}

-- A function that, given the offset so far, reads the next field: its letter, size, padding, order.
local function fields(name, layout)
  local at, order, alignment = 1, "<", 1
  return function(offset)
    while true do
      local letter = sub(layout, at, at)
      if letter == "" or letter == "\0" then return nil end
      local size = SIZES[letter]
      at = at + 1
      if DEFAULT_SIZES[letter] then
        local digits = string.match(layout, "^%d*", at)
        size, at = tonumber(digits) or DEFAULT_SIZES[letter], at + #digits
        if size >= 2 ^ 31 then error("integral size overflow") end
      end
      if letter == "!" then
        if math.frexp(size) ~= 0.5 then error("alignment " .. size .. " is not a power of 2") end
        alignment = size
      elseif letter == "<" or letter == ">" then
        order = letter
      elseif size then
        if letter ~= "c" and size > MAX_INTEGER_BYTES then
          error("integral size " .. size .. " is larger than limit of " .. MAX_INTEGER_BYTES)
        end
        local unit = (letter == "c" or size == 0) and 1 or math.min(size, alignment)
        return letter, size, -offset % unit, order
      elseif letter ~= " " then
        arguments.bad(name, 1, "invalid format option '" .. letter .. "'")
      end
    end
  end
end

local function pack_field(letter, size, order, position, value)
  if letter == "s" then return arguments.text("pack", position, value) .. "\0" end
  if letter == "c" then
    value = arguments.text("pack", position, value)
    if #value < size then arguments.bad("pack", position + 1, "string too short") end
    return size == 0 and value or sub(value, 1, size)
  end
  local pack = (letter == "f" or letter == "d") and binary.pack_float or binary.pack_integer
  return pack(arguments.number("pack", position, value), size, order)
end

function struct.pack(...)
  local read = fields("pack", arguments.text("pack", 1, ...))
  local values, position, pieces, offset = {...}, 1, {}, 0
  while true do
    local letter, size, padding, order = read(offset)
    if not letter then return table.concat(pieces) end
    local data = "\0"
    if letter ~= "x" then
      position = position + 1
      data = pack_field(letter, size, order, position, values[position])
    end
    pieces[#pieces + 1] = string.rep("\0", padding) .. data
    offset = offset + padding + #data
  end
end

function struct.unpack(...)
  local read = fields("unpack", arguments.text("unpack", 1, ...))
  local data = arguments.text("unpack", 2, select(2, ...))
  local offset = arguments.optional_integer(1, "unpack", 3, (select(3, ...))) - 1
  if offset == -1 then arguments.bad("unpack", 3, "offset must be 1 or greater") end
  local values = {}
  while true do
    local letter, size, padding, order = read(offset)
    if not letter then break end
    offset = offset + padding
    if letter == "c" and size == 0 then
      size = tonumber(table.remove(values) or "") or error("format 'c0' needs a previous size")
      size = math.modf(size)
    end
    if not (offset >= 0 and size >= 0 and offset + size <= #data) then
      arguments.bad("unpack", 2, "data string too short")
    end
    local field = sub(data, offset + 1, offset + size)
    if letter == "s" then
      size = (find(data, "\0", offset + 1, true) or error("unfinished string in data")) - offset
      values[#values + 1] = sub(data, offset + 1, offset + size - 1)
    elseif letter == "c" then
      values[#values + 1] = field
    elseif letter == "f" or letter == "d" then
      values[#values + 1] = binary.unpack_float(field, order)
    elseif letter ~= "x" then
      values[#values + 1] = binary.unpack_integer(field, SIGNED[letter], order)
    end
    offset = offset + size
  end
  values[#values + 1] = offset + 1
  return unpack(values)
end

function struct.size(...)
  local read, offset = fields("size", arguments.text("size", 1, ...)), 0
  while true do
    local letter, size, padding = read(offset)
    if not letter then return offset end
    if letter == "s" then arguments.bad("size", 1, "option 's' has no fixed size") end
    if letter == "c" and size == 0 then
      arguments.bad("size", 1, "option 'c0' has no fixed size")
    end
    offset = offset + padding + size
  end
end

return struct
