-- Numbers as bytes, for struct and cmsgpack. `order` is ">" for big-endian or "<" for little.
local ask = require("guard").ask
local byte, char, reverse, floor = string.byte, string.char, string.reverse, math.floor

local binary = {}

-- In two's complement, cut to `size` bytes.
function binary.pack_integer(number, size, order)
  if not (number >= -2 ^ 63) then number = -2 ^ 63 elseif number >= 2 ^ 64 then number = 0 end
  number = math.modf(number)
  local bytes = {}
  for index = 1, size do
    local rest = floor(number / 256)
    bytes[index] = index <= 8 and number - rest * 256 or 0
    number = rest
  end
  local data = char(unpack(bytes))
  return order == ">" and reverse(data) or data
end

function binary.unpack_integer(data, is_signed, order)
  if order == "<" then data = reverse(data) end
  data = string.sub(data, -8)
  local high, low = 0, 0  -- Apart, so that the sum is rounded only once.
  for index = 1, #data do
    local code = byte(data, index)
    if index == 1 and is_signed and code > 127 then code = code - 256 end
    if index <= #data - 4 then high = high * 256 + code else low = low * 256 + code end
  end
  return high * 2 ^ 32 + low
end

local FLOATS = {[4] = "f", [8] = "d"}

function binary.pack_float(number, size, order)
  return (ask("pack_float", order .. FLOATS[size], string.format("%.17g", number)))
end

function binary.unpack_float(data, order)
  return (ask("unpack_float", order .. FLOATS[#data], data))
end

return binary
