-- cjson.encode
local null, contents = require "json_null", require("readonly").contents
local gsub, format, type, next, rawget = string.gsub, string.format, type, next, rawget

local ESCAPES = {
  ['"'] = '\\"', ["\\"] = "\\\\", ["/"] = "\\/",
  ["\b"] = "\\b", ["\f"] = "\\f", ["\n"] = "\\n", ["\r"] = "\\r", ["\t"] = "\\t",
}
local SLICE_BYTES = 2 ^ 16  -- A long string is escaped in slices, between which the guard looks.

local function escape(character)
  return ESCAPES[character] or format("\\u%04x", string.byte(character))
end

local function escaped(text)
  if #text <= SLICE_BYTES then return (gsub(text, '[%z\1-\31\127"\\/]', escape)) end
  local slices = {}
  for at = 1, #text, SLICE_BYTES do
    slices[#slices + 1] = escaped(string.sub(text, at, at + SLICE_BYTES - 1))
  end
  return table.concat(slices)
end

local function refuse(value, reason) error("Cannot serialise " .. type(value) .. ": " .. reason) end

local function numeral(number, settings)
  if number - number ~= 0 then
    if not settings.encode_invalid_numbers then refuse(number, "must not be NaN or Inf") end
    if settings.encode_invalid_numbers == "null" then return "null" end
    if number ~= number then return "nan" end
  end
  local digits = settings.encode_number_precision
  return format(digits == 14 and "%.14g" or "%." .. digits .. "g", number)
end

-- The length of the array that a table stands for, or 0 if it is an object.
local function array_length(subject, settings)
  local count, highest = 0, 0
  for key in next, subject do
    if type(key) ~= "number" or key < 1 or key % 1 ~= 0 then return 0 end
    count = count + 1
    if key > highest then highest = key end
  end
  local ratio = settings.sparse_ratio
  if ratio > 0 and highest > count * ratio and highest > settings.sparse_safe then
    if not settings.sparse_convert then refuse(subject, "excessively sparse array") end
    return 0
  end
  return highest
end

local function encode(value, settings, depth)
  local kind = type(value)
  if kind == "string" then return '"' .. escaped(value) .. '"' end
  if kind == "number" then return numeral(value, settings) end
  if kind == "boolean" then return value and "true" or "false" end
  if value == nil or value == null then return "null" end
  if kind ~= "table" then refuse(value, "type not supported") end
  depth = (depth or 0) + 1
  if depth > settings.encode_max_depth then
    error("Cannot serialise, excessive nesting (" .. depth .. ")")
  end
  value = contents[value] or value
  local items, length = {}, array_length(value, settings)
  if length > 0 then
    for index = 1, length do items[index] = encode(rawget(value, index), settings, depth) end
    return "[" .. table.concat(items, ",") .. "]"
  end
  for key, item in next, value do
    local name = type(key) == "string" and escaped(key)
      or type(key) == "number" and numeral(key, settings)
      or refuse(key, "table key must be a number or string")
    length = length + 1
    items[length] = '"' .. name .. '":' .. encode(item, settings, depth)
  end
  return "{" .. table.concat(items, ",") .. "}"
end

return encode
