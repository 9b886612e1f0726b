#!/bin/sh
# Usage: run.sh FOLDER LIMIT NAME...
# Runs FOLDER/fuzz_NAME from its seeds, one printf %b string a line, until libFuzzer's option LIMIT
# stops it. A failing input is left in FOLDER.
set -u
folder=$1
limit=$2
shift 2
passed=0
failed=0
for name in "$@"; do
    corpus=$folder/corpus-$name
    rm -rf "$corpus"
    mkdir -p "$corpus"
    count=0
    while IFS= read -r seed; do
        count=$((count + 1))
        printf %b "$seed" >"$corpus/seed-$count"
    done <"$(dirname "$0")/seeds/$name.txt"

    if "$folder/fuzz_$name" -seed=1 "$limit" -max_len=1024 -timeout=20 -close_fd_mask=3 \
        -artifact_prefix="$folder/$name-" "$corpus" >"$folder/$name.log" 2>&1; then
        passed=$((passed + 1))
        echo "$name: $(tail -n 1 "$folder/$name.log")"
    else
        failed=$((failed + 1))
        tail -n 40 "$folder/$name.log"
    fi
done
echo "$passed passed, $failed failed"
[ "$failed" -eq 0 ]
