-- Keeps a forest of binary trees, and replaces each tree once. The argument is a scale.
local function tree(depth, label)
    if depth == 0 then
        return { name = "leaf-" .. label }
    end
    return { tree(depth - 1, label * 2), tree(depth - 1, label * 2 + 1) }
end

local count = math.ceil(400 * tonumber(arg[1]))
local forest = {}
for turn = 0, 2 * count - 1 do
    forest[turn % count + 1] = tree(9, turn + 1)
end
print(#forest)
