# shellcheck shell=sh source=tests/numa/guest/checks.sh
# Two nodes of two CPUs each.
. ./checks.sh

# reuse CASE SIZE LEAST
reuse() {
    env LD_PRELOAD="$LIBRARY" numa_reuse "$@"
}

# It mostly sleeps, so it runs beside the others. A block that a cache keeps handing out is never
# purged, and how many there are depends on timing.
env NODALLOC_CACHE_MAX=0 LD_PRELOAD="$LIBRARY" \
    numa_reuse spilled_often_and_reused "$MEDIUM" 95 >/tmp/healed 2>&1 &
healing=$!

check_defaults 2
check_interface 1
probe foreign_memory_has_no_node

for size in $SIZES; do
    check "prefer places purged pages of $size before another node writes them" \
        env NODALLOC_NUMA=prefer numa_probe purged_pages_are_local_again "$size" 1 0 other
done

for arenas in node l3 3; do
    check "ARENAS=$arenas keeps blocks local" \
        env NODALLOC_ARENAS=$arenas numa_probe a_recycled_cache_holds_only_its_own_node "$SMALL" 2
done

for size in $SIZES; do
    check "blocks of $size are local under mlockall" reuse locked_at_start "$size" 99
    check "blocks of $size are local after an array was spread" reuse spread_once "$size" 99
done
check "a late mlockall misplaces one step of growth at most" reuse locked_later "$MEDIUM" 87
check "a moved thread's blocks are local under mlockall" reuse locked_and_moved "$LARGE" 99
probe locked_blocks_lie_on_the_named_node 1 0
check "interleave holds under mlockall" \
    env NODALLOC_NUMA=interleave numa_probe pages_land_when_locked "$MEDIUM" 0 0 0 1
for size in 200000 $LARGE; do
    check "a block of $size grows on the node that calls realloc" reuse grown "$size" 99
    check "which leaves its first node no remote pages" reuse after_growth "$size" 95
done
check "blocks are local once a spill is over" reuse spilled_once "$LARGE" 99
wait $healing
status=$?
check "pages that spilled come home while they are reused:$(cat /tmp/healed)" [ $status = 0 ]

# borrow CPU LENDER, on a machine of one node and two L3 caches.
borrow() {
    env HWLOC_SYNTHETIC="l3:2 pu:2" nodalloc run --arenas cpu -- numa_probe blocks_are_borrowed_from "$@"
}
check "an arena borrows first from one under its own L3 cache" borrow 3 2
check "which need not come before it" borrow 2 3

baseline_mixes_the_nodes() {
    figures=$(env LD_PRELOAD="$BASELINE" numa_locality "$SMALL" 0 1) || return
    echo "$figures"
    echo "$figures" | awk '{ exit !($2 >= 99 && $NF < 90) }'
}
check "the scenarios catch an allocator that knows no nodes" baseline_mixes_the_nodes

# A thread on node 0 writes blocks of its own, and blocks that it asks for on node 1.
top_shows_where_pages_lie() {
    mkfifo /tmp/orders /tmp/answers
    numactl --cpunodebind=0 numa_subject </tmp/orders >/tmp/answers &
    {
        printf 'hold 256 40000\nhold 1000000 20 1\n'
        read -r _ && read -r _ && nodalloc top $! >/tmp/view
    } >/tmp/orders </tmp/answers
    [ "$(grep -c '^[01] .* MiB .* 100% here$' /tmp/view)" = 2 ] || { cat /tmp/view && false; }
}
check "top shows where pages lie" top_shows_where_pages_lie

echo 1 >/proc/sys/kernel/numa_balancing
check "blocks are local under NUMA balancing too" \
    env LD_PRELOAD="$LIBRARY" numa_locality "$SMALL" 0 1 99

serve nodalloc run --profile -- numa_server 1
order table 32
order marks 8000
check "numa sees the pages that balancing has marked, and leaves them where they are" \
    shows '^ +32\.0 MiB  load_table: 100% on node 1$' taskset 1 nodalloc numa "$server"
serve true

probe data_follows_a_moved_thread 0 1

finish
