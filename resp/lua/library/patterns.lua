-- Lua's patterns, matched in Lua so that the guard can stop a match that backtracks for ever.
local byte, char, sub, find = string.byte, string.char, string.sub, string.find

local MAX_CAPTURES = 32
local MAX_NATIVE_BYTES = 256  -- Lua's own matcher recurses on the C stack with no limit.
local MAX_CACHED = 128

local patterns = {}

-- The bytes that a class such as `%d` or `[^,]` stands for, each found out when first needed.
local members = {__index = function(set, code)
  set[code] = find(char(code), set.class) ~= nil
  return set[code]
end}

local function set_of(class)
  if #class == 1 and class ~= "." and find(class, "%p") then class = "%" .. class end
  return setmetatable({class = class}, members)
end

-- Where the class that starts at `at` ends, or nil and what is wrong with it.
local function class_end(text, at)
  local first = sub(text, at, at)
  if first == "%" then
    if at == #text then return nil, "malformed pattern (ends with '%')" end
    return at + 1
  end
  if first ~= "[" then return at end
  at = at + (sub(text, at + 1, at + 1) == "^" and 2 or 1)
  repeat
    if at > #text then return nil, "malformed pattern (missing ']')" end
    at = at + (sub(text, at, at) == "%" and 2 or 1)
  until sub(text, at, at) == "]"
  return at
end

-- The item at `at` and the position after it. A flaw is an item too: it matters only if reached.
local function read_item(text, at)
  local one, two = sub(text, at, at), sub(text, at, at + 1)
  if two == "()" then return {kind = "position"}, at + 2 end
  if one == "(" then return {kind = "open"}, at + 1 end
  if one == ")" then return {kind = "close"}, at + 1 end
  if two == "$" then return {kind = "end"}, at + 1 end
  if find(two, "^%%%d") then return {kind = "again", index = byte(two, 2) - 48}, at + 2 end
  if two == "%b" then
    if at + 3 > #text then return {flaw = "unbalanced pattern"} end
    return {kind = "balanced", open = byte(text, at + 2), close = byte(text, at + 3)}, at + 4
  end
  if two == "%f" then
    at = at + 2
    if sub(text, at, at) ~= "[" then return {flaw = "missing '[' after '%f' in pattern"} end
  end
  local last, flaw = class_end(text, at)
  if not last then return {flaw = flaw} end
  local set = set_of(sub(text, at, last))
  if two == "%f" then return {kind = "frontier", set = set}, last + 1 end
  if find(text, "^[*+?-]", last + 1) then
    return {kind = sub(text, last + 1, last + 1), set = set}, last + 2
  end
  return {kind = "one", set = set}, last + 1
end

local SCANS = {["*"] = true, ["+"] = true, ["-"] = true, balanced = true, again = true}

-- Counts the items that can make a match go over the subject again.
local function measure(pattern)
  local can_fail_later = false
  for index = #pattern, 1, -1 do
    local kind = pattern[index].kind
    if SCANS[kind] and (can_fail_later or not pattern[index].set) then
      pattern.scans = pattern.scans + 1
    elseif kind == "?" then
      pattern.weight = pattern.weight * 2
    end
    can_fail_later = can_fail_later or kind ~= "close"
  end
end

local function parse(text)
  text = sub(text, 1, (find(text, "\0", 1, true) or 0) - 1)
  local pattern = {anchored = sub(text, 1, 1) == "^", scans = 0, weight = #text + 1}
  local at = pattern.anchored and 2 or 1
  while at and at <= #text do
    pattern[#pattern + 1], at = read_item(text, at)
  end
  measure(pattern)
  if #text > MAX_NATIVE_BYTES then pattern.weight = math.huge end
  return pattern
end

local cache, cached = {}, 0

function patterns.compile(text)
  if cache[text] then return cache[text] end
  local pattern = parse(text)
  if #text <= MAX_NATIVE_BYTES then
    if cached == MAX_CACHED then cache, cached = {}, 0 end
    cache[text], cached = pattern, cached + 1
  end
  return pattern
end

-- The most steps that Lua's own matcher could take: the ways to share the subject among the scans.
function patterns.worst_steps(pattern, length)
  local steps = pattern.weight
  for scan = 1, math.max(1, pattern.scans + (pattern.anchored and 0 or 1)) do
    steps = steps * (length + scan) / scan
  end
  return steps
end

local OPEN, POSITION = -1, -2  -- In place of a capture's length.

-- Matches the items from `index` on at `at`, and returns the position after the match.
local function match(state, index, at)
  local pattern, subject = state.pattern, state.subject
  local starts, lengths, size = state.starts, state.lengths, #subject
  for current = index, #pattern do
    local item = pattern[current]
    local kind, set = item.kind, item.set
    if kind == "one" then
      if at > size or not set[byte(subject, at)] then return nil end
      at = at + 1
    elseif kind == "*" or kind == "+" or kind == "?" then
      local far, limit = at, kind == "?" and at < size and at or size
      while far <= limit and set[byte(subject, far)] do far = far + 1 end
      for from = far, kind == "+" and at + 1 or at, -1 do
        local after = match(state, current + 1, from)
        if after then return after end
      end
      return nil
    elseif kind == "-" then
      while true do
        local after = match(state, current + 1, at)
        if after or at > size or not set[byte(subject, at)] then return after end
        at = at + 1
      end
    elseif kind == "open" or kind == "position" then
      local level = state.level + 1
      if level > MAX_CAPTURES then error("too many captures") end
      state.level, starts[level], lengths[level] = level, at, kind == "open" and OPEN or POSITION
      local after = match(state, current + 1, at)
      if not after then state.level = level - 1 end
      return after
    elseif kind == "close" then
      local level = state.level
      while level > 0 and lengths[level] ~= OPEN do level = level - 1 end
      if level == 0 then error("invalid pattern capture") end
      lengths[level] = at - starts[level]
      local after = match(state, current + 1, at)
      if not after then lengths[level] = OPEN end
      return after
    elseif kind == "end" then
      if at <= size then return nil end
    elseif kind == "frontier" then
      local previous = at > 1 and byte(subject, at - 1) or 0
      if set[previous] or not set[byte(subject, at) or 0] then return nil end
    elseif kind == "balanced" then
      if byte(subject, at) ~= item.open then return nil end
      local depth = 1
      repeat
        at = at + 1
        local code = byte(subject, at)
        if not code then return nil end
        depth = depth + (code == item.close and -1 or code == item.open and 1 or 0)
      until depth == 0
      at = at + 1
    elseif kind == "again" then
      local start, length = starts[item.index], lengths[item.index]
      if not start or item.index > state.level or length == OPEN then
        error("invalid capture index")
      end
      if length == POSITION then return nil end
      if sub(subject, at, at + length - 1) ~= sub(subject, start, start + length - 1) then
        return nil
      end
      at = at + length
    else
      error(item.flaw)
    end
  end
  return at
end

-- A function that finds the first match from a position on: its start, its end and its captures.
-- A capture that was never closed is false, and an error only if it is used.
function patterns.searcher(pattern, subject)
  local starts, lengths = {}, {}
  local state = {pattern = pattern, subject = subject, starts = starts, lengths = lengths}
  local head = pattern[1] or {}
  local leading = (head.kind == "one" or head.kind == "+") and head.set
  return function(from)
    for first = from, pattern.anchored and from or #subject + 1 do
      if not leading or leading[byte(subject, first) or 0] then
        state.level = 0
        local after = match(state, 1, first)
        if after then
          local captures = {}
          for level = 1, state.level do
            local start, length = starts[level], lengths[level]
            captures[level] = length == POSITION and start
              or length ~= OPEN and sub(subject, start, start + length - 1)
          end
          return first, after - 1, captures
        end
      end
    end
  end
end

return patterns
