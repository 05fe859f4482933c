# shellcheck shell=sh source=tests/numa/guest/checks.sh
# The modes, inherited policies and containers, on four nodes.
#
# `pages_land SIZE A B NODE...`: a thread on A allocates, one on B writes, and the NODEs get the pages.
. ./checks.sh

# check_policies MODE "SMALL MEDIUM LARGE VERY_LARGE"
check_policies() {
    check "$1 sets the policies: $2" prints "$2" with "$1" numa_probe print_policies 3
}

check_policies auto "none none none none"
check_policies prefer "prefer prefer prefer prefer"
check_policies bind "bind bind bind bind"
check_policies interleave "interleave interleave interleave interleave"
check_policies first-touch "none none none none"
check_policies off "none none none none"

check "auto follows the writer" numa_probe pages_land "$LARGE" 3 1 1
check "prefer places a block before it is written" with prefer numa_probe pages_land "$LARGE" 3 1 3
check "auto leaves a very large block to first touch" numa_probe pages_land "$VERY_LARGE" 3 1 1
for size in "$SMALL" "$VERY_LARGE"; do
    check "prefer places blocks of $size" with prefer numa_probe pages_land "$size" 3 1 3
    check "bind places blocks of $size" with bind numa_probe pages_land "$size" 3 1 3
    check "interleave spreads blocks of $size" \
        with interleave numa_probe pages_land "$size" 3 1 0 1 2 3
done
check "first-touch follows the writer" with first-touch numa_probe pages_land "$LARGE" 3 1 1
check "first-touch keeps the nodes' blocks apart" \
    with first-touch env LD_PRELOAD="$LIBRARY" numa_locality "$MEDIUM" 1 2 99
check "first-touch still places a block on a named node" \
    with first-touch numa_probe blocks_lie_on_the_named_node 2
check "interleave still places a block on a named node" \
    with interleave numa_probe blocks_lie_on_the_named_node 2
check "off follows the writer" with off numa_probe pages_land "$LARGE" 3 1 1
check "off gives a block no home" prints -1 with off numa_probe print_home 3
check "off skips discovery" verbose_says "nodes were not looked for" with off
check "fewer arenas than nodes go by first touch" \
    env NODALLOC_ARENAS=2 numa_probe pages_land "$LARGE" 3 1 1
check "one arena still places a block on a named node" \
    env NODALLOC_ARENAS=1 numa_probe blocks_lie_on_the_named_node 2
check "VERBOSE says what it found" verbose_says "found 4 nodes, 4 usable, through /sys"
check "hwloc finds the caches" verbose_says "4 usable, through hwloc" env NODALLOC_ARENAS=l3
machine=$(nodalloc topology --env)
check "run hands on what hwloc found" \
    verbose_says "4 usable, through NODALLOC_TOPOLOGY" nodalloc run --
check "blocks are local with it" env "$machine" LD_PRELOAD="$LIBRARY" numa_locality "$MEDIUM" 0 3 99
check "it does not carry the cpuset of whoever asked" prints "$machine" in_cpuset 2 2 nodalloc topology --env
check "a cpuset holds with it" in_cpuset 2-3 0-3 env "$machine" numa_probe an_unusable_node_gives_enodev 0
check "it is ignored where the CPUs lie on other nodes" verbose_says "does not describe this machine" \
    env "$(echo "$machine" | sed 's,node0:0/node1:1,node0:1/node1:0,')"
check "VERBOSE says what it chose" verbose_says "pages go by first touch"
check "VERBOSE says what prefer chose" verbose_says "pages prefer their arena's node" with prefer

for size in "$SMALL" "$LARGE"; do
    check "--membind wins over auto for $size" \
        numactl --membind=2 numa_probe pages_land "$size" 0 0 2
    check "--preferred wins over auto for $size" \
        numactl --preferred=2 numa_probe pages_land "$size" 0 0 2
    check "--interleave wins over auto for $size" \
        numactl --interleave=1,3 numa_probe pages_land "$size" 0 0 1 3
    check "a cpuset wins over auto for $size" in_cpuset 2-3 0-3 numa_probe pages_land "$size" 0 0 2
done
check "--interleave over three nodes wins" \
    numactl --interleave=0,1,3 numa_probe pages_land "$SMALL" 0 0 0 1 3
check "the program's own interleaving wins" \
    numa_probe pages_land_after_set_mempolicy 15 "$SMALL" 0 0 0 1 2 3
check "blocks stay local within --membind" numactl --membind=2,3 numa_probe pages_land "$SMALL" 3 3 3
check "blocks stay local within a cpuset" in_cpuset 2-3 2-3 numa_probe pages_land "$SMALL" 3 3 3
check "prefer places blocks within a cpuset" \
    in_cpuset 2-3 2-3 env NODALLOC_NUMA=prefer numa_probe pages_land "$SMALL" 3 2 3
check "a cpuset wins over bind" \
    in_cpuset 2-3 0-3 env NODALLOC_NUMA=bind numa_probe pages_land "$SMALL" 0 0 2
check "VERBOSE names the inherited policy" \
    verbose_says "pages follow the inherited policy" numactl --interleave=all
check "an explicit mode wins over an inherited policy" \
    with prefer numactl --interleave=all numa_probe pages_land "$LARGE" 3 1 3
check "interleave stays within a cpuset" \
    in_cpuset 1,3 0-3 env NODALLOC_NUMA=interleave numa_probe pages_land "$LARGE" 0 0 1 3
check "a node outside --membind gives ENODEV" \
    numactl --membind=2,3 numa_probe an_unusable_node_gives_enodev 0 1
check "a node outside the cpuset gives ENODEV" \
    in_cpuset 2-3 0-3 numa_probe an_unusable_node_gives_enodev 0 1
check "a cpuset that shrinks after start-up wins" in_cpuset 0-3 0-3 \
    numa_probe pages_land_after_a_change /sys/fs/cgroup/confined/cpuset.mems 2 "$LARGE" 0 0 2

for mode in auto bind; do
    change="env NODALLOC_NUMA=$mode numa_probe blocks_are_local_in_the_new_cpuset"
    # shellcheck disable=SC2086 # a command and its first arguments
    {
        check "$mode follows a widened cpuset" in_cpuset 0 0 $change "$SMALL" 0-3 0-3 0 2 3
        check "$mode follows a narrowed cpuset" in_cpuset 0-1 0-1 $change "$MEDIUM" 1 1 1
        check "$mode follows a moved cpuset" in_cpuset 1 1 $change "$LARGE" 2-3 2-3 2 3
    }
done
check "a binding keeps its node when the cpuset is widened" in_cpuset 2 2 \
    env NODALLOC_NUMA=bind numa_probe a_binding_keeps_its_node_in_the_new_cpuset 0-3 0-3 2
check "interleave takes in the nodes of a widened cpuset" in_cpuset 1 0-3 \
    env NODALLOC_NUMA=interleave numa_probe pages_land_after_a_change \
    /sys/fs/cgroup/confined/cpuset.mems 1-3 "$LARGE" 1 1 1 2 3
check "named nodes follow a moved cpuset" \
    in_cpuset 0 0 numa_probe named_nodes_follow_the_cpuset 2-3 2-3 3 0

check "only the listed system calls are made" numa_system_calls
check "only the listed system calls are made without rseq or a vDSO" \
    env GLIBC_TUNABLES=glibc.pthread.rseq=0 numa_system_calls without-vdso
check "under a filter that kills, blocks are local" \
    numa_refuse kill numa_probe a_recycled_cache_holds_only_its_own_node "$MEDIUM" 4
check "under a filter that kills, nodalloc run starts the program" \
    prints 1 numa_refuse kill nodalloc run --arenas l3 -- numa_probe print_home 1
check "under a filter that kills, the inherited binding is seen" \
    prints 2 numactl --membind=2 numa_refuse kill numa_probe print_home 0
check "under a container's filter, the cpuset is seen" \
    in_cpuset 2-3 0-3 numa_refuse all numa_probe an_unusable_node_gives_enodev 0 1
check "with the calls refused, 99% of new blocks are local by first touch" \
    numa_refuse all env LD_PRELOAD="$LIBRARY" numa_locality "$SMALL" 0 3 99
for calls in all mbind; do
    check "with $calls refused, bind runs on in silence" \
        with bind numa_refuse $calls numa_probe pages_land "$LARGE" 3 1 1
    check "with $calls refused, VERBOSE says so" \
        verbose_says "the kernel refuses the policy calls" with prefer numa_refuse $calls
done

# shellcheck source=tests/numa/guest/lists.sh
. ./lists.sh

umount /sys/fs/cgroup /sys
check "without /sys, pages are placed all the same" with prefer numa_probe pages_land "$SMALL" 3 1 3
check "without /sys, a CPU's node is learned without a system call" \
    prints 3 numa_refuse kill numa_probe print_home 3
check "without /sys, the variable still tells the nodes" \
    verbose_says "4 usable, through NODALLOC_TOPOLOGY" env "$machine"
check "without /sys, VERBOSE says so" verbose_says "/sys lists no nodes"
check "without /sys or policy calls, it runs on in silence" \
    numa_refuse all numa_probe pages_land "$LARGE" 3 3 3
umount /proc
check "without /proc too, it runs on in silence" numa_refuse kill numa_probe pages_land "$LARGE" 3 3 3

finish
