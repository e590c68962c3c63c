-- Makes errors read as if the library were written in C, as Redis's is.
local getinfo, find, sub = debug.getinfo, string.find, string.sub

local MAX_LEVELS = 3000  -- Past the deepest recursion of cjson.
local MAX_MESSAGE_BYTES = 2 ^ 20

local errors = {}

local function script_frame(thread)
  for level = 0, MAX_LEVELS do
    local frame
    if thread then frame = getinfo(thread, level, "Sl") else frame = getinfo(level, "Sl") end
    if not frame then return nil end
    if frame.currentline > 0 and frame.source ~= "=library" then return frame end
  end
end

-- Moves an error's position from the library to the line of the script that called it.
function errors.placed(problem, thread)
  if type(problem) ~= "string" then return problem end
  local _, position_end = find(problem, "^library:%d+: ")
  if not position_end then return problem end
  local frame = script_frame(thread)
  local position = frame and frame.short_src .. ":" .. frame.currentline .. ": " or ""
  return position .. sub(problem, position_end + 1)
end

-- What the client is told of an error that the script did not catch.
function errors.reply_line(problem, sha)
  local line
  if type(problem) == "table" then
    line = rawget(problem, "err")
    if type(line) ~= "string" and type(line) ~= "number" then line = "ERR unknown error" end
  else
    line = "ERR " .. tostring(errors.placed(problem))
  end
  line = sub(line, 1, MAX_MESSAGE_BYTES)
  local frame = script_frame()
  if not frame then return line end
  return line .. " script: " .. sha .. ", on " .. frame.source .. ":" .. frame.currentline .. "."
end

return errors
