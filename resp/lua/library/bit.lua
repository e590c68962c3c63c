-- LuaBitOp: operations on 32 bits, with signed results.
local arguments = require "arguments"
local floor, select = math.floor, select

local WORD, SIGN = 2 ^ 32, 2 ^ 31
local ROUNDER = 2 ^ 52 + 2 ^ 51  -- Adding it rounds to the nearest integer, and to even in a tie.

local bit = {}

local function unsigned(name, position, ...)
  local shifted = math.abs(arguments.number(name, position, ...) + ROUNDER)
  if not (shifted < math.huge) then return 0 end
  return math.frexp(shifted) * 2 ^ 53 % WORD
end

local function signed(word) return word >= SIGN and word - WORD or word end

local NIBBLE_AND = {[0] = 0}  -- By 16 * a + b.
for pair = 1, 255 do
  local a, b = floor(pair / 16), pair % 16
  NIBBLE_AND[pair] = 2 * NIBBLE_AND[16 * floor(a / 2) + floor(b / 2)] + (a % 2) * (b % 2)
end

local function both(a, b)
  local result, place = 0, 1
  while a > 0 and b > 0 do
    local low_a, low_b = a % 16, b % 16
    result = result + place * NIBBLE_AND[16 * low_a + low_b]
    a, b, place = (a - low_a) / 16, (b - low_b) / 16, place * 16
  end
  return result
end

for name, combine in pairs {
  band = both,
  bor = function(a, b) return a + b - both(a, b) end,
  bxor = function(a, b) return a + b - 2 * both(a, b) end,
} do
  bit[name] = function(...)
    local result = unsigned(name, 1, ...)
    for position = select("#", ...), 2, -1 do
      result = combine(result, unsigned(name, position, (select(position, ...))))
    end
    return signed(result)
  end
end

local function left(word, by) return word * 2 ^ by % WORD end
local function right(word, by) return floor(word / 2 ^ by) end

for name, shift in pairs {
  lshift = left,
  rshift = right,
  arshift = function(word, by) return right(signed(word), by) end,
  rol = function(word, by) return left(word, by) + right(word, 32 - by) end,
  ror = function(word, by) return right(word, by) + left(word, 32 - by) end,
} do
  bit[name] = function(...)
    return signed(shift(unsigned(name, 1, ...), unsigned(name, 2, select(2, ...)) % 32))
  end
end

function bit.tobit(...) return signed(unsigned("tobit", 1, ...)) end

function bit.bnot(...) return signed(WORD - 1 - unsigned("bnot", 1, ...)) end

function bit.bswap(...)
  local word, result = unsigned("bswap", 1, ...), 0
  for by = 0, 24, 8 do result = result * 256 + right(word, by) % 256 end
  return signed(result)
end

function bit.tohex(...)
  local word = unsigned("tohex", 1, ...)
  local digits = select("#", ...) > 1 and signed(unsigned("tohex", 2, select(2, ...))) or 8
  local text = string.format(digits < 0 and "%08X" or "%08x", word)
  return string.sub(text, 9 - math.min(math.abs(digits), 8))
end

return bit
