-- `cjson.null`: the only userdata that a script ever holds.
local null = newproxy(true)
local metatable = getmetatable(null)
metatable.__tostring = function() return "userdata: (nil)" end
metatable.__metatable = false
return null
