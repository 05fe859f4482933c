# shellcheck shell=sh
# Lists of nodes and NUMA_LARGE, on four nodes. A part of operator.sh.

for size in "$SMALL" "$VERY_LARGE"; do
    check "interleave:1-2 spreads blocks of $size over those" \
        with interleave:1-2 numa_probe pages_land "$size" 0 0 1 2
done
for mode in prefer bind; do
    check "$mode:2 sends all there" with $mode:2 numa_probe pages_land "$SMALL" 0 0 2
    check "$mode:2-3 serves node 0 from the nearer" with $mode:2-3 numa_probe pages_land "$LARGE" 0 0 2
    check "$mode:!0 keeps a block with the node that allocated it" \
        env NODALLOC_HUGE_PAGES=never NODALLOC_NUMA="$mode:!0" numa_probe pages_land "$LARGE" 3 1 3
done
check "a list holds where arenas span nodes" \
    with bind:2-3 env NODALLOC_ARENAS=1 numa_probe pages_land "$LARGE" 0 0 2
check "a list holds under a filter that lets mbind pass" \
    with prefer:2-3 numa_refuse newer numa_probe pages_land "$LARGE" 0 0 2
check "a list wins over --membind" with bind:3 numactl --membind=1 numa_probe pages_land "$LARGE" 0 0 3
check "a list holds under mlockall" with bind:2-3 numa_probe pages_land_when_locked "$MEDIUM" 0 0 2
check "a list may count the nodes of the cpuset" \
    in_cpuset 2-3 0-3 env NODALLOC_NUMA=bind:+1 numa_probe pages_land "$LARGE" 0 0 3
check "a block is still placed on a node outside the list" \
    with bind:1-2 numa_probe blocks_lie_on_the_named_node 3
check "the rest of a list with a missing node holds" \
    says "there is no node 7" with bind:2,7 numa_probe pages_land "$LARGE" 0 0 2
check "a list outside the cpuset gives way to the default" says "using the default" \
    in_cpuset 2-3 0-3 env NODALLOC_NUMA=bind:0 numa_probe pages_land "$LARGE" 3 3 3

# check_large NUMA NUMA_LARGE THRESHOLD_MIB OWN_NODE SMALL_NODE LARGE_NODE...
check_large() {
    mode=$1 own_mode=$2
    shift 2
    check "NUMA=$mode, NUMA_LARGE=$own_mode from $1 MiB" with "$mode" \
        env NODALLOC_NUMA_LARGE="$own_mode" NODALLOC_NUMA_LARGE_MIN="$1M" numa_probe only_large_blocks_land "$@"
}
check_large auto interleave:1-2 32 0 0 1 2
check_large auto interleave 16 3 3 0 1 2 3
check_large auto bind:2-3 2 0 0 2
check_large off prefer:3 4 1 1 3
check_large bind:0 prefer 4 2 0 2
check_large bind:0 first-touch 4 2 0 2
check "NUMA_LARGE follows NUMA" with bind:1 numa_probe only_large_blocks_land 4 0 1 1
check "NUMA_LARGE reaches past --membind" env NODALLOC_NUMA_LARGE=bind:3 NODALLOC_NUMA_LARGE_MIN=4M \
    numactl --membind=1 numa_probe only_large_blocks_land 4 0 1 3
check "a node that the program names wins over NUMA_LARGE" \
    env NODALLOC_NUMA_LARGE=bind:3 NODALLOC_NUMA_LARGE_MIN=2M numa_probe realloc_keeps_the_node 2
check "NUMA_LARGE on a missing node follows NUMA" says "NODALLOC_NUMA_LARGE: there is no node 9" \
    with bind:1 env NODALLOC_NUMA_LARGE=bind:9 NODALLOC_NUMA_LARGE_MIN=4M \
    numa_probe only_large_blocks_land 4 0 1 1
