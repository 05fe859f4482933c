# shellcheck shell=bash
# What test scripts share. It gives them `root`, and the empty folder `work`, removed at exit.
# shellcheck source=tools/common.sh
source "$(dirname -- "${BASH_SOURCE[0]}")/../../tools/common.sh"

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

skip_because() {
    say "skipped: $*"
    exit 77
}

# need PROGRAM...
need() {
    local program
    for program; do
        command -v "$program" >/dev/null || skip_because "$program is not installed"
    done
}

# served_by LIBRARY COMMAND...: runs the command with the library preloaded, if one is named. Each
# process that nodalloc serves leaves its report in $work/reports/PID.
served_by() {
    mkdir -p "$work/reports"
    env LD_PRELOAD="$1" NODALLOC_STATS=json NODALLOC_STATS_FILE="$work/reports/%p" "${@:2}"
}

# Some process has reported that it filled a cache.
require_served() {
    grep -rqs '"fills":[1-9]' "$work/reports" || die "nodalloc served nothing"
}
