# shellcheck shell=sh source=tests/numa/guest/checks.sh
# Node 0 has CPUs 0-1, and node 1 has CPU 2. Node 2 has CPU 3 and no memory; node 3 has no CPU.
. ./checks.sh

check "the command shows a node without memory" \
    says '{"id":2,"cpus":"3","memory":0,"usable":false,"distances":[25,20,10,20],"free":0}' \
    nodalloc topology --json
check "the command shows a node without CPUs" says '{"id":3,"cpus":"",' nodalloc topology --json
check "only nodes with CPUs and memory have arenas" \
    says '"arenas":[{"node":0,"cpus":"0-1"},{"node":1,"cpus":"2-3"}]' \
    env NODALLOC_NUMA=prefer NODALLOC_ARENAS=node nodalloc topology --json

check_locality "$MEDIUM" 0 1
for size in $SIZES; do
    check "a CPU without memory gets blocks of $size from the nearest node" \
        env NODALLOC_NUMA=prefer numa_probe pages_land "$size" 2 0 1
done
# Nodes 1 and 3 are equally near, and the kernel takes the later.
check "by first touch, a CPU without memory gets pages of node 3" numa_probe pages_land "$SMALL" 2 2 3
check "so it is served from that node's heap" prints 3 numa_probe print_home 2
check "a CPU without memory is bound to the nearest node" \
    env NODALLOC_NUMA=bind numa_probe pages_land "$LARGE" 2 0 1
check "interleave uses each node that has memory" \
    env NODALLOC_NUMA=interleave numa_probe pages_land "$LARGE" 0 0 0 1 3
check "an inherited binding to a node without CPUs wins" \
    numactl --membind=3 numa_probe pages_land "$SMALL" 0 1 3

check "the command names the kinds of memory" \
    shows '"kind":"DRAM".*"kind":"DRAM".*"kind":"unknown"' nodalloc topology --json
check "a list leaves out the node without CPUs" \
    with interleave:0-2 numa_probe pages_land "$LARGE" 0 0 0 1
check "a list without memory gives way to the default" \
    says "none of its nodes has memory" with bind:2 numa_probe pages_land "$LARGE" 0 0 0
check "large blocks go to the node without CPUs" env NODALLOC_NUMA_LARGE=bind:3 \
    NODALLOC_NUMA_LARGE_MIN=4M numa_probe only_large_blocks_land 4 0 0 3
check "what hwloc found gives the same arenas" prints 3 nodalloc run -- numa_probe print_home 2
serve nodalloc run --profile -- numa_server 0
order table 8
check "place refuses a node without memory" \
    shows 'node 2 has no memory' nodalloc place "$server" load_table 2
check "place uses a node without CPUs" shows '^Moved 8.0 MiB' nodalloc place "$server" load_table 3
serve true

check_interface 3
probe an_unusable_node_gives_enodev 2
probe a_missing_node_gives_einval 4

finish
