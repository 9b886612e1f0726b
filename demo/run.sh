#!/bin/sh
# Usage: run.sh BUFPOOL FOLDER
# Compares bufpool with the default pager on some of the workloads below, and prints one summary. FOLDER has
# the sample database and workload, and gets the figures as results.json. DEMO_WORKLOADS names the
# ones to run (default: $usual), and DEMO_ROUNDS is the number of runs of each side.
set -eu
bufpool=$1
folder=$2
summary=$(cd "$(dirname "$0")" && pwd)/summary.sql

# Few enough that each can run for long enough to beat the noise. The last is a bad case for bufpool.
usual='sample readers zipf-scan loop once'

# name|pool size|description|arguments of `bufpool compare`, for a built-in workload
workloads='sample|64M|sample database|
readers|64M|8 readers, a writer|readers --operations 1000
segmented|64M|the same, segmented|readers --operations 400 --segment-size 8M
requests|64M|short connections|requests --operations 300
orders|64M|TPC-C-like orders|orders --operations 400
commits|64M|10-row commits|commits --operations 300
processes|64M|4 writing processes|processes --operations 150
zipf|8M|Zipf point reads|zipf --operations 20000
zipf-scan|8M|point reads and scans|zipf-scan --operations 100001
loop|8M|loop over 1.2x pool|loop --operations 100
ranges|2M|too little memory|ranges --operations 1000
once|64M|one scan, no reuse|shuffled-scan'

names=$(echo "$workloads" | cut -d '|' -f 1)
for name in ${DEMO_WORKLOADS:-}; do
    echo "$names" | grep -qxF -- "$name" && continue
    echo "DEMO_WORKLOADS: '$name' is not one of: $(echo "$names" | paste -s -d ' ')" >&2
    exit 2
done

# Only the default policy is timed. Hit rates repeat, so one round gives those of the others.
compare() {
    "$bufpool" compare --json --policy auto --rounds "${DEMO_ROUNDS:-5}" "$@"
    echo ', "policies":'
    "$bufpool" compare --json --policy 2q,lru-k --rounds 1 "$@"
}

separator='['
for name in ${DEMO_WORKLOADS:-$usual}; do
    IFS='|' read -r name size description arguments <<ROW
$(echo "$workloads" | grep "^$name|")
ROW
    echo "Running $name" >&2
    printf '%s{"name": "%s", "description": "%s", "figures":\n' "$separator" "$name" "$description"
    if [ "$name" = sample ]; then
        compare --size "$size" --connections 4 "$folder/app.db" "$folder/workload.sql"
    else
        # shellcheck disable=SC2086 # several arguments
        compare --size "$size" --database-size 32M $arguments
    fi
    separator='},'
done >"$folder/results.json"
echo '}]' >>"$folder/results.json"

cd "$folder"
sqlite3 -batch -bail -init /dev/null <"$summary"
