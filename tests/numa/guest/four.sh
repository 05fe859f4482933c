# shellcheck shell=sh source=tests/numa/guest/checks.sh
# Four nodes of one CPU each, in a row: the distance grows with the difference of the ids.
. ./checks.sh

check_defaults 4
probe blocks_lie_on_the_named_node 0 1 2 3
probe a_thread_that_the_scheduler_moves_follows_its_cpu 0 1
probe a_thread_that_the_scheduler_moves_follows_its_cpu 3 2

# Setting pages aside fills most of a node at once, where writing them would take seconds.
# 160 MiB stay free, wherever the kernel has put itself: it keeps some 30 of them in reserve.
node=/sys/devices/system/node/node3
set_aside=$node/hugepages/hugepages-2048kB/nr_hugepages
awk '/MemFree/ { print int(($4 / 1024 - 160) / 2) }' $node/meminfo >$set_aside
probe a_full_node_spills "$MEDIUM" 3
check "a full node spills under prefer" \
    env NODALLOC_NUMA=prefer numa_probe a_full_node_spills "$LARGE" 3
check "a full node does not spill under bind" \
    env NODALLOC_NUMA=bind numa_probe a_full_node_does_not_spill 3
check "a full node spills within a list" \
    env NODALLOC_NUMA=bind:2-3 numa_probe a_full_node_spills "$LARGE" 3
serve nodalloc run --profile -- numa_server 0
order table 200
check "place says when the node is full" \
    shows 'MiB could not move: the node is full' nodalloc place "$server" load_table 3
serve true
echo 0 >$set_aside

# shellcheck source=tests/numa/guest/commands.sh
. ./commands.sh

cpus=/sys/devices/system/cpu
echo 0 >$cpus/cpu1/online
echo 0 >$cpus/cpu2/online
check "nodes whose CPUs are offline do not take their neighbour's" \
    env NODALLOC_NUMA=prefer numa_probe pages_land "$SMALL" 3 0 3
check "a node whose CPUs are offline can be asked for" numa_probe blocks_lie_on_the_named_node 1
check "a CPU that comes online is served from its node" \
    env NODALLOC_NUMA=prefer numa_probe pages_land_after_a_change $cpus/cpu2/online 1 "$SMALL" 2 0 2
check "a CPU that comes online finds its node without a system call" numa_refuse kill \
    numa_probe home_after_a_change $cpus/cpu1/online 1 1

finish
