-- Lua's `math`, with Redis's generator (POSIX's rand48). A seed lasts for one run.
local guard, arguments = require "guard", require "arguments"
local floor = math.floor

local HALF = 2 ^ 24  -- The 48 bits are kept in halves, so that products stay exact.
local FACTOR_HIGH, FACTOR_LOW, INCREMENT = 0x5DE, 0xECE66D, 0xB
local LARGEST = 2 ^ 31 - 1

local library = {}
for name, value in pairs(math) do library[name] = value end

local function seeded(seed)
  local bits = seed % 2 ^ 32 * 2 ^ 16 + 0x330E
  return {high = floor(bits / HALF), low = bits % HALF}
end

local unseeded = seeded(floor(require("host").clock() * 1e6))

local function fraction()
  local state = guard.state.random or unseeded
  local low = state.low * FACTOR_LOW + INCREMENT
  state.high = (state.high * FACTOR_LOW + state.low * FACTOR_HIGH + floor(low / HALF)) % HALF
  state.low = low % HALF
  return (state.high * 2 ^ 7 + floor(state.low / 2 ^ 17)) % LARGEST / LARGEST
end

function library.randomseed(...)
  guard.state.random = seeded(arguments.integer("randomseed", 1, ...))
end

function library.random(...)
  local count, drawn = select("#", ...), fraction()
  if count == 0 then return drawn end
  if count > 2 then error("wrong number of arguments") end
  local least = count == 2 and arguments.integer("random", 1, ...) or 1
  local most = arguments.integer("random", count, select(count, ...))
  if least > most then arguments.bad("random", count, "interval is empty") end
  return floor(drawn * (most - least + 1)) + least
end

return library
