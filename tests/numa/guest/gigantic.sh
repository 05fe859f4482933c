# shellcheck shell=sh source=tests/numa/guest/checks.sh
# One node, whose default huge page is 1 GiB. The kernel sets one aside as it boots.
. ./checks.sh

check "the kernel has set a page aside" prints 1 cat /proc/sys/vm/nr_hugepages

export NODALLOC_HUGE_PAGES=reserved
probe the_pool_serves_first 1000 16 1024 1024 0
probe blocks_keep_their_contents
probe freed_pages_go_back_to_the_pool "$VERY_LARGE" 64 0

finish
