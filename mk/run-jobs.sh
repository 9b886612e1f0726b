#!/bin/sh
# Usage: run-jobs.sh LOG_FOLDER JOBS < lines of "NAME COMMAND"
# Runs quick tests side by side and adds up their results, where tests/run.py would need Python.
# A job passes only if it exits with 0 and its last line is "N passed, 0 failed[, N skipped]".
set -eu

if [ "$1" = --one ]; then
    name=${3%% *} log=$2/${3%% *}.log status=0
    timeout 1200 sh -c "${3#* }" >"$log" 2>&1 </dev/null || status=$?
    counts=$(tail -n 1 "$log" | grep -Ex '[0-9]+ passed, [0-9]+ failed(, [0-9]+ skipped)?' || true)
    case $status:$counts in
    0:[1-9]*", 0 failed"*) printf 'ok    %-36s %s\n' "$name" "$counts" && grep '^skipped ' "$log" ;;
    *", "[1-9]*" failed"*) printf 'FAIL  %-36s %s\n' "$name" "$counts" && tail -n 40 "$log" ;;
    *) printf 'FAIL  %-36s 0 passed, 1 failed\n' "$name" && tail -n 40 "$log" ;;
    esac | sed '2,$s/^/    | /'
    exit 0
fi

mkdir -p "$1"
tr '\n' '\0' | xargs -0 -r -n 1 -P "$2" "$0" --one "$1" | {
    passed=0 failed=0 skipped=0
    while IFS= read -r line; do
        printf '%s\n' "$line"
        case $line in ok* | FAIL*) ;; *) continue ;; esac
        # shellcheck disable=SC2086 # to split it
        set -- $line
        passed=$((passed + $3)) failed=$((failed + $5)) skipped=$((skipped + ${7:-0}))
    done
    echo "$passed passed, $failed failed$([ $skipped = 0 ] || echo ", $skipped skipped")"
    [ $failed = 0 ] && [ $passed != 0 ]
}
