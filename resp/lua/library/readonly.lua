-- Tables that scripts share. Each is an empty view of its contents, which they never get hold of.
local MESSAGE = "Attempt to modify a readonly table"

local contents = setmetatable({}, {__mode = "k"})
local readonly = {contents = contents}

local function refuse() error(MESSAGE) end

-- `shown` is what getmetatable returns for the view.
function readonly.view(fields, shown)
  local metatable = {__index = fields, __newindex = refuse, __metatable = shown or false}
  local view = setmetatable({}, metatable)
  contents[view] = fields
  return view
end

-- For the functions that write past a metatable.
function readonly.check_writable(value)
  if contents[value] then error(MESSAGE, 0) end
end

return readonly
