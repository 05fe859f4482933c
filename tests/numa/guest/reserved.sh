# shellcheck shell=sh
# Reserved huge pages of 2 MiB, on two nodes. A part of memory.sh.

# pools MIB MIB
pools() {
    echo $(($1 / 2)) >/sys/devices/system/node/node0/hugepages/hugepages-2048kB/nr_hugepages
    echo $(($2 / 2)) >/sys/devices/system/node/node1/hugepages/hugepages-2048kB/nr_hugepages
}

export NODALLOC_HUGE_PAGES=reserved
echo never >/sys/kernel/mm/transparent_hugepage/enabled
probe the_pool_serves_first "$MEDIUM" 8 0 0 0

pools 16 96
for size in 1000 "$LARGE" "$VERY_LARGE"; do
    probe the_pool_serves_first "$size" 64 60 72 1
    probe the_pool_serves_first "$size" 64 16 16 0
    probe freed_pages_go_back_to_the_pool "$size" 64 8
done
check "the pool serves when it is asked for at run time" \
    env NODALLOC_HUGE_PAGES= numa_probe a_process_takes_some_once_it_outgrows_a_chunk
check "reserved pages are interleaved" with interleave numa_probe pages_land "$LARGE" 0 0 0 1
check "reserved pages follow NUMA_LARGE" env NODALLOC_NUMA_LARGE=bind:1 NODALLOC_NUMA_LARGE_MIN=4M \
    numa_probe only_large_blocks_land 4 0 0 1
check "reserved pages follow --membind" numactl --membind=1 numa_probe pages_land "$LARGE" 0 0 1

group=/sys/fs/cgroup/few_pages
echo +hugetlb >/sys/fs/cgroup/cgroup.subtree_control
mkdir $group
echo 8M >$group/hugetlb.2MB.max
check "a control group's limit on reserved pages kills nobody" \
    sh -c "echo 0 >$group/cgroup.procs && exec numa_probe the_pool_serves_first $MEDIUM 32 8 8 1"

pools 0 48
for kernel in always never; do
    echo $kernel >/sys/kernel/mm/transparent_hugepage/enabled
    check "kernel $kernel: blocks keep their contents in reserved pages" \
        with bind:1 numa_probe blocks_keep_their_contents
done
check "a parent survives its fork with the pool empty" with bind:1 numa_probe a_parent_survives_its_fork 64
pools 0 0
unset NODALLOC_HUGE_PAGES
