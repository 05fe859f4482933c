# shellcheck shell=sh disable=SC2154
# `nodalloc numa` and `place`, and the figures by node of `stats` and `top`. A part of four.sh.

# One thread loads a table on node 0, and there is a thread with a small buffer on each other node.
serve nodalloc run --profile -- numa_server 0 1 2 3
order table 96
order cache 8
order reserve 64 4
order index 8
resident() { grep -E '^(RssAnon|VmSwap)' "/proc/$server/status"; }
before=$(resident)

check "numa gives each node's pages and threads" \
    shows '^ +0 +11[3-9] MiB +9.% +0 B +1$' nodalloc numa "$server"
check "numa leaves out no node" also '^ +3 +4\.. MiB .* 1$'
check "numa says that memory and threads do not match" also '^Memory and threads do not match'
check "numa names the function behind a wrapper" \
    also '^load_table holds 96(\.0)? MiB, all on node 0; the threads run on nodes 0-3\.$'
check "numa says what to set" also 'set NODALLOC_NUMA_LARGE=interleave:0-3\.$'
check "numa lowers the threshold for smaller blocks" also 'interleave:0-3 NODALLOC_NUMA_LARGE_MIN=8M'
check "numa advises NUMA for small blocks" also 'set NODALLOC_NUMA=interleave:0-3\.$'
check "numa counts only what is resident" also '^ +[12]\.. MiB  reserve_space: 100% on node 0$'
check "numa writes JSON" shows \
    '"sites":\[\{"function":"load_table","nodes":\[\{"node":0,"bytes":100663296\},\{"node":1,"bytes":0\}' \
    nodalloc numa "$server" --json
check "numa faults in no page" prints "$before" resident

check "place moves a function's blocks" \
    shows '^Moved 96(\.0)? MiB of load_table to node 2\.$' nodalloc place "$server" load_table 2
check "place names the setting" also 'set NODALLOC_NUMA_LARGE=prefer:2\.$'
check "place warns of other large blocks" also "also place 256 MiB of other functions'"
check "the table has moved" answers 100 100 table_on 2
check "another function's block has not" answers 100 100 cache_on 0
check "numa counts the moved pages as another node's" \
    shows '^ +2 +100 MiB +[78].% +96(\.0)? MiB +1$' nodalloc numa "$server"
check "stats carries the figures" shows '^ +2 +10[01] MiB .* 9[5-7](\..)? MiB +1$' nodalloc stats "$server"
check "its JSON does" shows '"placement":\[\{"node":0,.*\{"node":3,"resident":[1-9]' \
    nodalloc stats "$server" --json
check "Prometheus's form does" shows '^nodalloc_placement_foreign_bytes\{.*node="2"\} (99|10.)[0-9]{6}$' \
    nodalloc stats "$server" --prometheus
check "place gives several nodes their turns" \
    shows 'set NODALLOC_NUMA_LARGE=interleave:0-3\.$' nodalloc place "$server" load_table all
check "it says what was in place" also '^2[2-6].* MiB was there already'
for node in 0 1 2 3; do
    check "node $node has a quarter of the table" answers 22 28 table_on $node
done
check "top names every node that holds a heap's pages" \
    shows '^0 .*% here, ..% on node 1,$' nodalloc top "$server"
check "even the last" also '^ +..% on node 2, ..% on node 3$'
check "top carries the figures" also '^ +3 +2[6-9]\.. MiB .* 1$'
check "numa is content then" shows '^The heap as a whole lies where' nodalloc numa "$server"

check "place says what was never written" \
    shows '^25[45] MiB could not move: it was never written' nodalloc place "$server" reserve_space 1
check "place says what was not sampled" \
    shows '^About [6-9]\.. MiB could not move: it is in small' nodalloc place "$server" make_index 1
check "and that no setting would do just that" also '^No setting places these blocks alone'
check "place refuses a node that does not exist" \
    shows 'there is no node 4; .* may use nodes 0-3$' nodalloc place "$server" load_table 1,4
order fork
check "place says what a child shares" \
    shows '^8\.0 MiB could not move: another process shares it' nodalloc place "$server" load_cache 1

# Without a profile, the only thread has moved away from its memory.
serve nodalloc run --numa off -- numa_server 1
order table 40
order move 3
check "numa advises a process on one node" \
    shows 'set NODALLOC_NUMA_LARGE=prefer:3, or run the threads' nodalloc numa "$server"
check "it says how to find the function" also 'nodalloc run --profile'
check "top calls nothing here that has no home" shows '^any .*B  100% on node 1$' \
    nodalloc top "$server"
serve true
