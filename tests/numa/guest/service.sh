# shellcheck shell=sh
# Real control groups, and a process that the kernel kills for memory. A part of memory.sh.
group=/sys/fs/cgroup/system.slice/shop.service
mkdir -p $group/workers
echo +memory >/sys/fs/cgroup/cgroup.subtree_control
echo 64M >/sys/fs/cgroup/system.slice/memory.max

# in_group FOLDER COMMAND...
in_group() {
    # shellcheck disable=SC2016
    sh -c 'echo $$ >"$0/cgroup.procs" && exec "$@"' "$@"
}

# The holder has more than half of the group's limit.
leaves_its_holder() {
    rm -f /tmp/killed.pb
    (in_group $group env NODALLOC_PROFILE_FILE=/tmp/killed.pb NODALLOC_PROFILE_AT=peak \
        "$BUILD/tests/profile/profile_subject" leak="$1"; exit) 2>/dev/null
    [ $? = 137 ] && nodalloc profile /tmp/killed.pb |
        grep -Eq '^ +(3[2-9]|[4-7][0-9])\.[0-9] MiB .* leak_for_ever'
}

has_its_processes() {
    mkfifo /tmp/hold /tmp/ready
    for folder in $group $group/workers; do
        in_group "$folder" "$BUILD/tests/profile/profile_subject" pause </tmp/hold >/tmp/ready &
    done
    exec 8>/tmp/hold 9</tmp/ready
    read -r _ <&9 && read -r _ <&9 &&
        says "2 processes" nodalloc stats --unit shop &&
        says "2 processes" nodalloc stats --cgroup /system.slice &&
        says "1 process under" nodalloc stats --cgroup $group/workers
    found=$?
    exec 8>&- 9<&-
    wait
    return $found
}

check "service: a unit and a control group have their processes" has_its_processes
for size in 2000 1572864; do
    check "service: killed for memory, it leaves a profile of its blocks of $size" \
        leaves_its_holder $size
done
