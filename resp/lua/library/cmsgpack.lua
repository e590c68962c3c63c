-- MessagePack as Redis's cmsgpack speaks it: with no binary or extension types.
local arguments, binary = require "arguments", require "binary"
local contents = require("readonly").contents
local byte, char, sub, type, next = string.byte, string.char, string.sub, type, next

local MAX_PACKED_DEPTH = 16  -- A table below this becomes nil, which also ends a cycle.
local MAX_UNPACKED_DEPTH = 1000

local cmsgpack = {_NAME = "cmsgpack", _VERSION = "lua-cmsgpack 0.4.0"}

local function tagged(tag, number, size)
  return char(tag) .. binary.pack_integer(number, size, ">")
end

local function pack_number(number)
  if number % 1 ~= 0 or number < -2 ^ 63 or number >= 2 ^ 63 then
    local single = binary.pack_float(number, 4, ">")
    if binary.unpack_float(single, ">") == number then return "\202" .. single end
    return "\203" .. binary.pack_float(number, 8, ">")
  end
  if number >= -32 and number < 128 then return char(number % 256) end
  for step = 0, 3 do
    local size = 2 ^ step
    if number >= 0 and number < 256 ^ size then return tagged(0xCC + step, number, size) end
    if number < 0 and number >= -256 ^ size / 2 then return tagged(0xD0 + step, number, size) end
  end
end

local function header(count, short_tag, short_limit, long_tag)
  if count < short_limit then return char(short_tag + count) end
  if count < 2 ^ 16 then return tagged(long_tag, count, 2) end
  return tagged(long_tag + 1, count, 4)
end

local function count_keys(subject)
  local count, highest = 0, 0
  for key in next, subject do
    count = count + 1
    if type(key) ~= "number" or key < 1 or key % 1 ~= 0 then key = math.huge end
    if key > highest then highest = key end
  end
  return count, highest == count
end

local function pack(value, out, depth)
  local kind = type(value)
  if kind == "string" then
    local is_medium = #value >= 32 and #value < 256
    out[#out + 1] = is_medium and char(0xD9, #value) or header(#value, 0xA0, 32, 0xDA)
    out[#out + 1] = value
  elseif kind == "number" then
    out[#out + 1] = pack_number(value)
  elseif kind == "boolean" then
    out[#out + 1] = value and "\195" or "\194"
  elseif kind == "table" and depth < MAX_PACKED_DEPTH then
    value = contents[value] or value
    local count, is_array = count_keys(value)
    if is_array then
      out[#out + 1] = header(count, 0x90, 16, 0xDC)
      for index = 1, count do pack(value[index], out, depth + 1) end
    else
      out[#out + 1] = header(count, 0x80, 16, 0xDE)
      for key, item in next, value do
        pack(key, out, depth + 1)
        pack(item, out, depth + 1)
      end
    end
  else
    out[#out + 1] = "\192"
  end
end

function cmsgpack.pack(...)
  local count, values, out = select("#", ...), {...}, {}
  if count == 0 then arguments.bad("pack", 0, "MessagePack pack needs input.") end
  for index = 1, count do pack(values[index], out, 0) end
  return table.concat(out)
end

local function take(data, at, size)
  if at + size - 1 > #data then error("Missing bytes in input.") end
  return sub(data, at, at + size - 1), at + size
end

-- For each tag that is followed by a number: what that number is, and its size.
local LONG_FORMS = {
  [0xCA] = {"float", 4}, [0xCB] = {"float", 8},
  [0xCC] = {"unsigned", 1}, [0xCD] = {"unsigned", 2},
  [0xCE] = {"unsigned", 4}, [0xCF] = {"unsigned", 8},
  [0xD0] = {"signed", 1}, [0xD1] = {"signed", 2}, [0xD2] = {"signed", 4}, [0xD3] = {"signed", 8},
  [0xD9] = {"string", 1}, [0xDA] = {"string", 2}, [0xDB] = {"string", 4},
  [0xDC] = {"array", 2}, [0xDD] = {"array", 4}, [0xDE] = {"map", 2}, [0xDF] = {"map", 4},
}

-- The value at `at`, and the position after it.
local function read(data, at, depth)
  local tag, kind, count = byte(data, at) or error("Missing bytes in input.")
  at = at + 1
  if tag < 0x80 then return tag, at
  elseif tag < 0x90 then kind, count = "map", tag - 0x80
  elseif tag < 0xA0 then kind, count = "array", tag - 0x90
  elseif tag < 0xC0 then kind, count = "string", tag - 0xA0
  elseif tag >= 0xE0 then return tag - 256, at
  elseif tag == 0xC0 then return nil, at
  elseif tag == 0xC2 or tag == 0xC3 then return tag == 0xC3, at
  else
    local form, field = LONG_FORMS[tag] or error("Bad data format in input.")
    kind, field, at = form[1], take(data, at, form[2])
    if kind == "float" then return binary.unpack_float(field, ">"), at end
    count = binary.unpack_integer(field, kind == "signed" or tag == 0xCF, ">")  -- As Redis does.
    if kind == "signed" or kind == "unsigned" then return count, at end
  end
  if kind == "string" then return take(data, at, count) end
  if depth >= MAX_UNPACKED_DEPTH then error("Too many nested data structures in input.") end
  local result = {}
  for index = 1, count do
    local key, item = index, nil
    if kind == "map" then key, at = read(data, at, depth + 1) end
    item, at = read(data, at, depth + 1)
    result[key] = item
  end
  return result, at
end

-- The offset of what is left, or -1 if nothing is, and then up to `limit` values.
local function read_some(data, limit, offset)
  if offset < 0 or limit < 0 then
    error("Invalid request to unpack with offset of " .. offset .. " and limit of " .. #data .. ".")
  end
  if offset > #data then
    error("Start offset " .. offset .. " greater than input length " .. #data .. ".")
  end
  local values, count, at = {}, 0, offset + 1
  while at <= #data and count < limit do
    count = count + 1
    values[count], at = read(data, at, 0)
  end
  return at > #data and -1 or at - 1, unpack(values, 1, count)
end

function cmsgpack.unpack(...)
  return select(2, read_some(arguments.text("unpack", 1, ...), math.huge, 0))
end

function cmsgpack.unpack_one(...)
  local data = arguments.text("unpack_one", 1, ...)
  return read_some(data, 1, arguments.optional_integer(0, "unpack_one", 2, (select(2, ...))))
end

function cmsgpack.unpack_limit(...)
  local data = arguments.text("unpack_limit", 1, ...)
  local limit = arguments.integer("unpack_limit", 2, select(2, ...))
  local offset = arguments.optional_integer(0, "unpack_limit", 3, (select(3, ...)))
  if limit == 0 and offset == 0 then return cmsgpack.unpack(data) end
  return read_some(data, limit, offset)
end

return cmsgpack
