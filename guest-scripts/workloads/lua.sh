#!/bin/sh
# A Lua cache of pages, whose collector sweeps the whole heap from time to time. Each page is checked when it is replaced.
# usage: lua.sh [PAGES [REPLACEMENTS]]
exec lua5.4 - "${1:-8000}" "${2:-20000}" <<'END'
local count, replacements, cache = tonumber(arg[1]), tonumber(arg[2]), {}
local function page(number)
    return string.format("%010d", number):rep(800)
end
local function replace(times)
    for _ = 1, times do
        local number = math.random(count)
        assert(tonumber(cache[number]:sub(-10)) == number, "a page is wrong")
        cache[number] = page(number)
    end
end
math.randomseed(1)
collectgarbage("incremental", 125)
os.execute("vssd-mark setup")
for number = 1, count do cache[number] = page(number) end
replace(replacements // 2)
os.execute("vssd-mark steady")
replace(replacements)
END
