-- The module's `struct` has integers of 32 bits, where Redis's has 64. This returns one that hands it
-- each option of a format in turn, and a wide integer as two halves.
local narrow = ...
local pack, unpackOne, size = narrow.pack, narrow.unpack, narrow.size
local HALF = 2 ^ 32

local function isWide(format)
  return type(format) == "string" and
    (format:find("[lLT]") or format:find("[iI][5-9]") or format:find("[iI]%d%d"))
end

-- Calls `visit` for each option. It gets the prefix for the byte order, the width of a wide integer or
-- else nil, and whether that is signed.
local function each(format, visit)
  local order = "<"
  for letter, digits in format:gmatch("(.)(%d*)") do
    local width = letter:find("[lLT]") and 8 or letter:find("[iI]") and tonumber(digits) or 0
    if letter == "!" or width > 8 then
      error("struct takes an integer of over 4 bytes only without '!', and up to 8", 0)
    elseif letter == "<" or letter == ">" then
      order = letter
    elseif letter ~= " " then
      visit(letter .. digits, order, width > 4 and width or nil, letter == "l" or letter == "i")
    end
  end
end

local wide = {}

function wide.size(format)
  if not isWide(format) then return size(format) end
  local total = 0
  each(format, function(option, _, width) total = total + (width or size(option)) end)
  return total
end

function wide.pack(format, ...)
  if not isWide(format) then return pack(format, ...) end
  local values, parts, taken = { ... }, {}, 0
  each(format, function(option, order, width)
    if option ~= "x" then taken = taken + 1 end
    local value = values[taken]
    if width then
      value = math.modf(value)
      local bytes = pack("<I4I4", value % HALF, math.floor(value / HALF) % HALF):sub(1, width)
      parts[#parts + 1] = order == ">" and bytes:reverse() or bytes
    else
      parts[#parts + 1] = pack(order .. option, value)
    end
  end)
  return table.concat(parts)
end

function wide.unpack(format, data, at)
  if not isWide(format) then return unpackOne(format, data, at) end
  local values = {}
  each(format, function(option, order, width, isSigned)
    if option == "c0" then option = "c" .. table.remove(values) end
    -- A length of 0 must not be taken for that option again.
    if option == "c0" then return table.insert(values, "") end
    local value, after = unpackOne(width and "c" .. width or order .. option, data, at)
    if width then
      local halves = "<I4" .. (isSigned and "i" or "I") .. width - 4
      local low, high = unpackOne(halves, order == ">" and value:reverse() or value)
      value = high * HALF + low
    end
    if option ~= "x" then table.insert(values, value) end
    at = after or value
  end)
  values[#values + 1] = at
  return unpack(values)
end

return wide
