# shellcheck shell=sh source=tests/numa/guest/checks.sh
# Kernel settings that a test may not change on a real machine: huge pages and overcommit.
. ./checks.sh

# check_huge MODE CASE [ARGUMENT...]
check_huge() {
    mode=$1
    shift
    check "kernel $kernel, HUGE_PAGES=$mode: $(echo "$*" | tr _ ' ')" \
        env NODALLOC_HUGE_PAGES="$mode" numa_probe "$@"
}

for kernel in madvise always; do
    echo $kernel >/sys/kernel/mm/transparent_hugepage/enabled
    check_huge auto a_small_process_has_huge_pages 0 0
    # Under always, whatever takes in a whole huge page gets it, as under glibc.
    [ $kernel = always ] && largest=$LARGE least=60 most=100 || largest=$VERY_LARGE least=0 most=0
    check_huge auto barely_touched_blocks_stay_small "$largest"
    check_huge auto dense_memory_is_huge "$SMALL" 60 100
    check_huge auto dense_memory_is_huge "$LARGE" 0 0
    check_huge auto dense_memory_is_huge "$VERY_LARGE" "$least" "$most"
    check_huge always a_small_process_has_huge_pages 1 8
    for size in "$SMALL" "$LARGE" "$VERY_LARGE"; do
        check_huge always dense_memory_is_huge "$size" 90 100
        check_huge never dense_memory_is_huge "$size" 0 0
    done
    check_huge never barely_touched_blocks_stay_small "$VERY_LARGE"
    for size in "$SMALL" 524288; do
        check_huge auto purged_ranges_are_not_refilled "$size"
        check_huge always purged_ranges_are_not_refilled "$size"
    done
    check "kernel $kernel: ranges purged by free itself are not refilled" \
        env NODALLOC_PURGE_DELAY=0 numa_probe purged_ranges_are_not_refilled "$MEDIUM"
done

# check_sizes TOP 2M 64K ANSWER [HUGE_PAGES]. This kernel has no setting for each size, so the files
# are made up.
check_sizes() {
    echo "[$1]" >$folder/enabled
    echo "[$2]" >$folder/hugepages-2048kB/enabled
    echo "[$3]" >$folder/hugepages-64kB/enabled
    check "top $1, 2M $2, 64K $3, HUGE_PAGES=${5-auto}: folios are $4" \
        prints "$4" env NODALLOC_HUGE_PAGES="${5-auto}" numa_probe print_refusal
}
folder=/sys/kernel/mm/transparent_hugepage
mount -t tmpfs sizes $folder
mkdir $folder/hugepages-2048kB $folder/hugepages-64kB
check_sizes always inherit never refused
check_sizes never always never refused
check_sizes always never inherit allowed
check_sizes madvise inherit always allowed
check_sizes always inherit always allowed
check_sizes madvise inherit always refused never
umount $folder

# shellcheck source=tests/numa/guest/reserved.sh
. ./reserved.sh
echo always >/sys/kernel/mm/transparent_hugepage/enabled

# shellcheck source=tests/numa/guest/secret.sh
. ./secret.sh
# shellcheck source=tests/numa/guest/service.sh
. ./service.sh

echo 2 >/proc/sys/vm/overcommit_memory
echo $((256 * 1024)) >/proc/sys/vm/overcommit_kbytes
for size in 2000 $MEDIUM $LARGE; do
    probe strict_overcommit_serves_most_of_the_limit "$size"
done

finish
