# shellcheck shell=sh source=tests/numa/guest/checks.sh
# Programs with their own hwloc or libnuma, and machines with neither. Two nodes.
. ./checks.sh

# unchanged COMMAND...: it prints the same with nodalloc preloaded as without.
unchanged() {
    plain=$("$@") && [ -n "$plain" ] && prints "$plain" env LD_PRELOAD="$LIBRARY" "$@"
}

check "lstopo is unchanged" unchanged lstopo-no-graphics --no-io
check "lstopo is unchanged on a layout of its own" \
    unchanged lstopo-no-graphics --input "pack:3 [numa] pu:2"
check "numactl is unchanged" unchanged numactl --show
for policy in --membind=1 --preferred=1 --interleave=1 --localalloc --cpunodebind=1; do
    check "numactl $policy is unchanged" unchanged numactl $policy numactl --show
done
check "another version's functions are neither called nor replaced" \
    env LD_PRELOAD="$LIBRARY" numa_neighbour

lstopo-no-graphics --no-io --disallowed /tmp/machine.xml
check "a saved description of this machine places pages" \
    env HWLOC_XMLFILE=/tmp/machine.xml HWLOC_THISSYSTEM=1 numa_probe pages_land "$LARGE" 1 0 1
check "a description that is not said to be this machine's places none" \
    prints "none none none none" env HWLOC_XMLFILE=/tmp/machine.xml numa_probe print_policies 1

mkdir -p /dev/shm /etc
echo root:x:0:0::/tmp:/bin/sh >/etc/passwd
hostname localhost
ip link set lo up
export PMIX_MCA_pcompress_base_silence_warning=1 # the guest has no zlib component
check "two MPI ranks swap their buffers" prints swapped env LD_PRELOAD="$LIBRARY" HOME=/tmp \
    orterun --allow-run-as-root -np 2 --oversubscribe --map-by numa --bind-to numa \
    --mca plm isolated --mca pml ob1 --mca btl self,vader --mca oob_tcp_if_include lo numa_ranks

rm -f /lib/*/libnuma.so.1 /usr/lib/*/libnuma.so.1
check "without libnuma, pages are placed all the same" numa_probe pages_land "$SMALL" 1 0 1
check "without libnuma, VERBOSE says so" verbose_says "libnuma is missing"
rm -f /lib/*/libhwloc.so.15 /usr/lib/*/libhwloc.so.15
check "without hwloc, pages are placed all the same" numa_probe pages_land "$SMALL" 1 0 1
check "without hwloc, VERBOSE says so" verbose_says "hwloc is missing"
check "without hwloc, the program finds no error pending" env LD_PRELOAD="$LIBRARY" numa_neighbour

finish
