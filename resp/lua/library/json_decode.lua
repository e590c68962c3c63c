-- cjson.decode
local null = require "json_null"
local byte, char, sub, find, match = string.byte, string.char, string.sub, string.find, string.match
local floor, tonumber = math.floor, tonumber

local QUOTE, BACKSLASH = byte('"\\', 1, 2)
local PUNCTUATION = {
  [byte "{"] = "T_OBJ_BEGIN", [byte "}"] = "T_OBJ_END", [byte "["] = "T_ARR_BEGIN",
  [byte "]"] = "T_ARR_END", [byte ":"] = "T_COLON", [byte ","] = "T_COMMA", [0] = "T_END",
}
local SPACE = {[9] = true, [10] = true, [13] = true, [32] = true}
local WORDS = {
  [byte "t"] = {"true", "T_BOOLEAN", true},
  [byte "f"] = {"false", "T_BOOLEAN", false},
  [byte "n"] = {"null", "T_NULL", null},
}
local ESCAPES = {
  ['"'] = '"', ["\\"] = "\\", ["/"] = "/", b = "\b", f = "\f", n = "\n", r = "\r", t = "\t",
}
-- What C's strtod reads, beyond JSON's own numbers.
local ODD_NUMBERS = {
  "^[+-]?0[xX]%x+", "^[+-]?[iI][nN][fF][iI][nN][iI][tT][yY]",
  "^[+-]?[iI][nN][fF]", "^[+-]?[nN][aA][nN]",
}

local function utf8(code)
  if code < 0x80 then return char(code) end
  local tail, room = "", 0x40
  repeat
    tail, code, room = char(0x80 + code % 64) .. tail, floor(code / 64), room / 2
  until code < room
  return char(256 - 2 * room + code) .. tail
end

local function code_unit(text, at)
  local digits = match(text, "^\\u(%x%x%x%x)", at)
  return digits and tonumber(digits, 16)
end

local function read_unicode(text, at)
  local high = code_unit(text, at)
  if not high then return nil end
  if high < 0xD800 or high > 0xDFFF then return utf8(high), at + 6 end
  local low = code_unit(text, at + 6)
  if high > 0xDBFF or not low or low < 0xDC00 or low > 0xDFFF then return nil end
  return utf8(0x10000 + (high - 0xD800) * 0x400 + low - 0xDC00), at + 12
end

-- Each reader returns a token: its kind (or what is wrong), start, the position after, its value.

local function read_string(text, start)
  local at, pieces = start + 1, nil
  while true do
    local _, last = find(text, '^[^"\\%z]*', at)
    local piece, code = sub(text, at, last), byte(text, last + 1)
    at = last + 1
    if code == QUOTE then
      return "T_STRING", start, at + 1, pieces and table.concat(pieces) .. piece or piece
    end
    if code ~= BACKSLASH then return "unexpected end of string", at end
    local mark = sub(text, at + 1, at + 1)
    local character, after = ESCAPES[mark], at + 2
    if mark == "u" then character, after = read_unicode(text, at) end
    if not character then
      return mark == "u" and "invalid unicode escape code" or "invalid escape code", at
    end
    pieces, at = pieces or {}, after
    pieces[#pieces + 1] = piece .. character
  end
end

local function read_number(text, at, allows_odd)
  local digits = match(text, "^[+-]?%d*%.?%d*", at)
  local number, after = tonumber(digits), at + #digits
  if not number or find(text, "^[xX]", after) then
    for _, odd in ipairs(ODD_NUMBERS) do
      local word = match(text, odd, at)
      if word and allows_odd then return "T_NUMBER", at, at + #word, tonumber(word) end
    end
  end
  if not find(text, allows_odd and "^[%d+-]" or "^[%d-]", at) then return "invalid token", at end
  if not number or not allows_odd and find(text, "^%-?0[%dxX]", at) then
    return "invalid number", at
  end
  local exponent = match(text, "^[eE][+-]?%d+", after)
  if exponent then return "T_NUMBER", at, after + #exponent, tonumber(digits .. exponent) end
  return "T_NUMBER", at, after, number
end

local function read_token(text, at, settings)
  local code = byte(text, at) or 0
  while SPACE[code] do
    at = at + 1
    code = byte(text, at) or 0
  end
  if PUNCTUATION[code] then return PUNCTUATION[code], at, at + 1 end
  if code == QUOTE then return read_string(text, at) end
  local word = WORDS[code]
  if word and sub(text, at, at + #word[1] - 1) == word[1] then
    return word[2], at, at + #word[1], word[3]
  end
  return read_number(text, at, settings.decode_invalid_numbers)
end

local function unexpected(wanted, kind, start)
  error("Expected " .. wanted .. " but found " .. kind .. " at character " .. start)
end

-- The value that begins with the given token, and the position after it.
local function read_value(text, settings, depth, kind, start, at, value)
  if value ~= nil then return value, at end
  local is_object = kind == "T_OBJ_BEGIN"
  if not is_object and kind ~= "T_ARR_BEGIN" then unexpected("value", kind, start) end
  if depth > settings.decode_max_depth then
    error("Found too many nested data structures (" .. depth .. ") at character " .. start)
  end
  local result, key, closer = {}, 0, is_object and "T_OBJ_END" or "T_ARR_END"
  kind, start, at, value = read_token(text, at, settings)
  if kind == closer then return result, at end
  while true do
    if is_object then
      if kind ~= "T_STRING" then unexpected("object key string", kind, start) end
      key = value
      kind, start, at = read_token(text, at, settings)
      if kind ~= "T_COLON" then unexpected("colon", kind, start) end
      kind, start, at, value = read_token(text, at, settings)
    else
      key = key + 1
    end
    if value == nil then value, at = read_value(text, settings, depth + 1, kind, start, at) end
    result[key] = value
    kind, start, at = read_token(text, at, settings)
    if kind == closer then return result, at end
    if kind ~= "T_COMMA" then
      unexpected(is_object and "comma or object end" or "comma or array end", kind, start)
    end
    kind, start, at, value = read_token(text, at, settings)
  end
end

return function(text, settings)
  if #text >= 2 and (byte(text, 1) == 0 or byte(text, 2) == 0) then
    error("JSON parser does not support UTF-16 or UTF-32")
  end
  local value, at = read_value(text, settings, 1, read_token(text, 1, settings))
  local kind, start = read_token(text, at, settings)
  if kind ~= "T_END" then unexpected("the end", kind, start) end
  return value
end
