# Bash completion for nodalloc(1). Flags and their values are read from --help.

# The flags of subcommand $2 of command $1, each followed by its values, one flag a line.
_nodalloc_flags() {
    "$1" "$2" --help 2>/dev/null | sed -n 's/^  \(--[a-z-]*\)/\1/p'
}

_nodalloc_offer() {
    mapfile -t COMPREPLY < <(compgen "$@")
}

_nodalloc_processes() {
    "$1" top 2>/dev/null | awk 'NR > 3 && $1 ~ /^[0-9]+$/ { print $1 }'
}

# Completes the user's own command, which starts at word $1.
_nodalloc_command() {
    if declare -F _command_offset >/dev/null; then
        _command_offset "$1"
    elif (($1 == COMP_CWORD)); then
        _nodalloc_offer -c -- "${COMP_WORDS[COMP_CWORD]}"
    else
        compopt -o default 2>/dev/null
    fi
}

# Completes word $3 as a value of flag $2, given the flags $1. Fails if the flag takes none.
_nodalloc_value() {
    local values
    case $2 in
    --with | --against) _nodalloc_offer -W 'jemalloc mimalloc tcmalloc' -- "$3" ;;
    --runs) _nodalloc_offer -W auto -- "$3" ;;
    --set)
        compopt -o nospace 2>/dev/null
        values=$(sed '1,/^--show-output/d; s/^--\([a-z-]*\).*/\1=/; y/-/_/' <<<"$1")
        _nodalloc_offer -W "$values" -- "$3"
        ;;
    --all | --full | --baseline | --env | --json | --csv | --prometheus | --allocated | --show-output | --lower-is-better) return 1 ;;
    --tree) _nodalloc_offer -W "$(_nodalloc_processes "${COMP_WORDS[0]}")" -- "$3" ;;
    --unit) _nodalloc_offer -W "$(systemctl list-units --type=service --plain --no-legend 2>/dev/null |
        cut -d ' ' -f 1)" -- "$3" ;;
    --load | --ready | --metric | --also | --with-env | --time | --idle | --timeout | --wait) ;;
    --*)
        values=$(sed -n "s/^$2  *//p" <<<"$1" | tr -s '[]| ' '\n' | grep -x '[a-z0-9-]*')
        _nodalloc_offer -W "$values" -- "$3"
        ;;
    *) return 1 ;;
    esac
    [[ ! $2 =~ ^--(with|against|.*-file|cgroup|output|base|svg)$ ]] || compopt -o default 2>/dev/null
    return 0
}

# Completes word $2, which follows word $3, as a process of command $1's list or as what to set.
_nodalloc_about_process() {
    local changes
    if [[ ! " ${COMP_WORDS[*]:2:COMP_CWORD-2} " =~ \ ([0-9]+|--unit|--cgroup)\  ]]; then
        _nodalloc_offer -W "$(_nodalloc_processes "$1")" -- "$2"
    elif [[ ${COMP_WORDS[1]} == set ]]; then
        changes=$("$1" set --help 2>/dev/null | sed -n 's/^  \([a-z_]*=\)/\1/p')
        if [[ ${COMP_WORDS[COMP_CWORD]} == = || ${COMP_WORDS[COMP_CWORD - 1]} == = ]]; then
            changes=$(grep -F -- "$3=" <<<"$changes" | tr '=|' '\n' | sed 1d | grep -x '[a-z]*')
        else
            compopt -o nospace 2>/dev/null
            changes=$(grep -o '^[a-z_]*=' <<<"$changes")
        fi
        _nodalloc_offer -W "$changes" -- "$2"
    fi
}

_nodalloc() {
    local word=${COMP_WORDS[COMP_CWORD]} flag=${COMP_WORDS[COMP_CWORD - 1]} flags index
    COMPREPLY=()
    if ((COMP_CWORD == 1)); then
        _nodalloc_offer -W 'run compare tune topology options stats top set purge profile numa place --help --version' -- "$word"
        return
    fi
    for ((index = 2; index < COMP_CWORD; index++)); do
        if [[ ${COMP_WORDS[index]} == -- ]]; then
            _nodalloc_command $((index + 1))
            return
        fi
    done

    # Bash makes three words of --flag=value.
    if [[ $word == = ]]; then
        word=
    elif [[ $flag == = ]]; then
        flag=${COMP_WORDS[COMP_CWORD - 2]}
    fi
    flags=$(_nodalloc_flags "$1" "${COMP_WORDS[1]}")
    if [[ $word != -* && $flag =~ ^[a-z-]+$ ]] && _nodalloc_value "$flags" "$flag" "$word"; then
        return
    fi
    if [[ $word != -* && ${COMP_WORDS[1]} =~ ^(stats|top|set|purge|profile|numa|place)$ ]]; then
        [[ ${COMP_WORDS[1]} != profile ]] || compopt -o default 2>/dev/null
        _nodalloc_about_process "$1" "$word" "$flag"
        return
    fi
    _nodalloc_offer -W "$(cut -d ' ' -f 1 <<<"$flags") --help --" -- "$word"
}

complete -F _nodalloc nodalloc
