-- Lua's `string`. A search goes to C only if its worst case is short, or else to patterns.lua.
local guard, arguments, patterns = require "guard", require "arguments", require "patterns"
local find, match, gmatch, gsub = string.find, string.match, string.gmatch, string.gsub
local sub, rep, select, unpack, type = string.sub, string.rep, select, unpack, type
local text, optional_integer = arguments.text, arguments.optional_integer

local MAX_NATIVE_STEPS = 2e7
local UNWATCHED_STEPS = 1e5
local PROBE_BYTES = 16

local library = {}
for name, value in pairs(string) do library[name] = value end

local function is_short(steps)
  if steps > UNWATCHED_STEPS then guard.check() end
  return steps <= MAX_NATIVE_STEPS
end

local function subject_and_pattern(name, ...)
  local subject, source = ...
  if type(subject) == "string" and type(source) == "string" then return subject, source end
  return text(name, 1, ...), text(name, 2, select(2, ...))
end

local function start_position(name, subject, start)
  if start == nil then return 1 end
  start = arguments.integer(name, 3, start)
  if start < 0 then start = #subject + start + 1 end
  return math.min(math.max(1, start), #subject + 1)
end

local function unpack_captures(captures)
  for level = 1, #captures do
    if not captures[level] then error("unfinished capture") end
  end
  return unpack(captures)
end

local function captured(subject, first, last, captures)
  if not first then return nil end
  if #captures > 0 then return unpack_captures(captures) end
  return sub(subject, first, last)
end

local function find_plain(subject, wanted, start)
  if is_short((#subject - start) * #wanted) then return find(subject, wanted, start, true) end
  local probe = sub(wanted, 1, PROBE_BYTES)
  while true do
    local first = find(subject, probe, start, true)
    if not first then return nil end
    local last = first + #wanted - 1
    if sub(subject, first, last) == wanted then return first, last end
    start = first + 1
  end
end

function library.find(...)
  local subject, source = subject_and_pattern("find", ...)
  local _, _, start, plain = ...
  start = start_position("find", subject, start)
  if plain or not find(match(source, "^%Z*"), "[%^$*+?.(%[%%-]") then
    return find_plain(subject, source, start)
  end
  local pattern = patterns.compile(source)
  if is_short(patterns.worst_steps(pattern, #subject - start + 1)) then
    return find(subject, source, start)
  end
  local first, last, captures = patterns.searcher(pattern, subject)(start)
  if not first then return nil end
  return first, last, unpack_captures(captures)
end

function library.match(...)
  local subject, source = subject_and_pattern("match", ...)
  local start = start_position("match", subject, (select(3, ...)))
  local pattern = patterns.compile(source)
  if is_short(patterns.worst_steps(pattern, #subject - start + 1)) then
    return match(subject, source, start)
  end
  return captured(subject, patterns.searcher(pattern, subject)(start))
end

function library.gmatch(...)
  local subject, source = subject_and_pattern("gmatch", ...)
  local pattern = patterns.compile(sub(source, 1, 1) == "^" and "%" .. source or source)
  local steps = patterns.worst_steps(pattern, #subject)
  if steps <= UNWATCHED_STEPS then return gmatch(subject, source) end
  if steps <= MAX_NATIVE_STEPS then
    local advance = gmatch(subject, source)
    return function()
      guard.check()
      return advance()
    end
  end
  local search, start = patterns.searcher(pattern, subject), 1
  return function()
    local first, last, captures = search(start)
    if not first then return end
    start = math.max(first, last) + 1
    return captured(subject, first, last, captures)
  end
end
library.gfind = library.gmatch

local function expand(template, whole, captures)
  return (gsub(template, "%%(.?)", function(mark)
    if not find(mark, "%d") then return mark == "" and "\0" or mark end
    if mark == "0" or mark == "1" and #captures == 0 then return whole end
    local capture = captures[tonumber(mark)]
    return capture or error(capture == nil and "invalid capture index" or "unfinished capture")
  end))
end

local function substitute(subject, pattern, replacement, most)
  local search, pieces, count, start, copied = patterns.searcher(pattern, subject), {}, 0, 1, 0
  while count < most do
    local first, last, captures = search(start)
    if not first then break end
    local whole, new = sub(subject, first, last), replacement
    if type(replacement) == "function" then
      new = replacement(captured(subject, first, last, captures)) or whole
    elseif type(replacement) == "table" then
      new = replacement[captured(subject, first, last, {captures[1]})] or whole
    elseif find(replacement, "%", 1, true) then
      new = expand(replacement, whole, captures)
    end
    if type(new) ~= "string" and type(new) ~= "number" then
      error("invalid replacement value (a " .. type(new) .. ")")
    end
    count = count + 1
    pieces[count] = sub(subject, copied + 1, first - 1) .. new
    copied, start = last, math.max(first, last) + 1
    if pattern.anchored then break end
  end
  pieces[count + 1] = sub(subject, copied + 1)
  return table.concat(pieces), count
end

function library.gsub(...)
  local subject, source = subject_and_pattern("gsub", ...)
  local _, _, given, most = ...
  most = optional_integer(#subject + 1, "gsub", 4, most)
  local pattern, replacement = patterns.compile(source), given
  local steps = patterns.worst_steps(pattern, #subject)
  if type(given) == "function" then  -- It may be in C, where the guard would not see it.
    replacement = function(...) return given(...) end
  elseif type(given) == "table" then
    if getmetatable(given) ~= nil then steps = math.huge end  -- So may its __index.
  elseif type(given) == "string" or type(given) == "number" then
    replacement = given .. ""
    steps = steps + #subject * #replacement
  else
    arguments.bad("gsub", 3, "string/function/table expected")
  end
  if is_short(steps) then return gsub(subject, source, replacement, most) end
  return substitute(subject, pattern, replacement, most)
end

function library.rep(...)
  local piece, count = text("rep", 1, ...), arguments.integer("rep", 2, select(2, ...))
  if piece == "" or not (count > 0) then return "" end
  if #piece * count > guard.memory_limit then guard.abort("memory") end
  if count < 4096 then return rep(piece, count) end
  return rep(rep(piece, 1024), count / 1024) .. rep(piece, count % 1024)  -- C copies byte by byte.
end

return library
