# shellcheck shell=sh
# What the scripts here have in common. They run under busybox, and change the kernel's settings.
if ! grep -q numa_guest=1 /proc/cmdline; then
    echo "this script runs only in the guest: use tests/numa/in-guest" >&2
    exit 2
fi

PATH=$BUILD:$BUILD/tests/numa:$PATH
export LIBRARY="$BUILD/libnodalloc.so" BASELINE="$BUILD/libnodalloc-baseline.so"
export SMALL=256 MEDIUM=40000 LARGE=1572864 VERY_LARGE=67108864
export SIZES="$SMALL $MEDIUM $LARGE"
passed=0
failed=0

# Balancing would move pages, and so could hide a misplaced one.
echo 0 >/proc/sys/kernel/numa_balancing

# check NAME COMMAND...: it must succeed, with nothing on standard error.
check() {
    name=$1
    shift
    case $name in *"$ONLY"*) ;; *) return ;; esac
    if output=$("$@" 2>/tmp/errors) && [ ! -s /tmp/errors ]; then
        passed=$((passed + 1))
        echo "ok    $name${output:+:}$output"
    else
        echo "FAIL  $name (status $?): $*"
        failed=$((failed + 1))
        [ -z "$output" ] || echo "$output"
        cat /tmp/errors
    fi
}

finish() {
    echo "guest: $passed passed, $failed failed"
    [ "$failed" = 0 ] && [ "$passed" != 0 ]
}

# prints TEXT COMMAND...: that is its whole output.
prints() {
    expected=$1
    shift
    actual=$("$@") || return
    [ "$actual" = "$expected" ] || { echo "it printed: $actual" && false; }
}

# says TEXT COMMAND...: that is somewhere in its output or its standard error.
says() {
    expected=$1
    shift
    actual=$("$@" 2>&1) || { echo "$actual" && return 1; }
    case $actual in *"$expected"*) ;; *) echo "it said: $actual" && false ;; esac
}

# verbose_says TEXT [WRAPPER...]
verbose_says() {
    says "$@" env NODALLOC_VERBOSE=on numa_probe print_home 0
}

# probe CASE [ARGUMENT...]: a check that is named after its case.
probe() {
    check "$(echo "$*" | tr _ ' ')" numa_probe "$@"
}

# in_cpuset NODES CPUS COMMAND...
in_cpuset() {
    group=/sys/fs/cgroup/confined
    echo +cpuset >/sys/fs/cgroup/cgroup.subtree_control
    mkdir -p $group
    echo "$1" >$group/cpuset.mems
    echo "$2" >$group/cpuset.cpus
    shift 2
    (echo 0 >$group/cgroup.procs && exec "$@")
}

# check_locality SIZE FIRST_NODE SECOND_NODE: the five scenarios.
check_locality() {
    check "99% of new blocks of $1 are local, from node $2 to $3" \
        env LD_PRELOAD="$LIBRARY" numa_locality "$@" 99
}

# check_defaults NODE_COUNT: what holds with no option set, where every node has CPUs and memory.
check_defaults() {
    last=$(($1 - 1))
    check_locality "$SMALL" $last 0
    for size in $SIZES; do
        check_locality "$size" 0 $last
        probe a_moved_thread_builds_its_data_there "$size" 0 $last
        probe purged_pages_are_local_again "$size" $last 0 own
    done
    probe a_moved_thread_builds_its_data_there 1048576 0 $last # the largest size class
    probe a_recycled_cache_holds_only_its_own_node "$SMALL" "$1"
    probe a_recycled_cache_holds_only_its_own_node "$MEDIUM" "$1"
    # shellcheck disable=SC2046 # one argument per node
    probe a_thread_that_only_hits_its_cache_follows_its_cpu $(seq 0 $last) 0 $last
    for size in 1000 $MEDIUM 200000; do
        probe a_visit_leaves_no_remote_pages_at_home "$size" 0 $last
    done
    probe brief_visits_do_not_change_the_arena 0 $last
    probe no_thread_is_pinned
    probe an_array_is_spread_by_first_touch "$1"
    probe a_missing_node_gives_einval "$1" -1 -2 1024 2147483647
}

# check_interface NODE
check_interface() {
    probe blocks_lie_on_the_named_node "$1"
    probe a_freed_block_of_another_node_is_not_reused_here "$1"
    probe aligned_blocks_lie_on_the_named_node "$1"
    probe realloc_keeps_the_node "$1"
    probe a_thread_is_served_from_the_node_that_it_sets "$1"
    probe an_impossible_size_gives_enomem "$1"
}

# with MODE COMMAND...
with() {
    mode=$1
    shift
    env NODALLOC_NUMA="$mode" "$@"
}

# serve COMMAND...: starts a numa_server, as process $server, in place of the last.
serve() {
    exec 3>&- 4<&-
    [ -z "${server-}" ] || wait "$server"
    rm -f /tmp/to_server /tmp/from_server
    mkfifo /tmp/to_server /tmp/from_server
    "$@" </tmp/to_server >/tmp/from_server &
    server=$!
    exec 3>/tmp/to_server 4</tmp/from_server
}

# order WORDS...: has the server do that, and sets $answer.
order() {
    echo "$*" >&3
    read -r answer <&4
}

# answers LEAST MOST WORDS...
answers() {
    least=$1 most=$2
    shift 2
    order "$@"
    if [ "$answer" -lt "$least" ] || [ "$answer" -gt "$most" ]; then
        echo "it answered $answer" && false
    fi
}

# shows PATTERN COMMAND...: a line of its output matches that extended regular expression.
shows() {
    pattern=$1
    shift
    "$@" >/tmp/shown 2>&1
    grep -Eq "$pattern" /tmp/shown || { cat /tmp/shown && false; }
}

# also PATTERN: so does a line of the same output.
also() {
    grep -Eq "$1" /tmp/shown || { cat /tmp/shown && false; }
}
