#!/bin/sh
# lint_cycles.sh OBJECT_FOLDER: fails if the modules of the product, or their folders, include or
# call each other in a circle. A module is NAME.c with NAME.h.
set -eu
sources=$(find bufpool vfs cli -name '*.[ch]')
objects=$(echo "$sources" | sed -n "s|\(.*\)\.c\$|$1/\1.o|p")
# shellcheck disable=SC2086 # one word for each file
symbols=$(nm -A -g -P $objects)

# Both print pairs of a user and what it uses. An installed header declares the calls of many
# modules, so including it is no use of any one.
includes() {
    # shellcheck disable=SC2086
    grep -H '^#include "' $sources | grep -v 'bufpool\(_policy\)\?\.h"' |
        sed 's|\.[ch]:#include "\(.*\)\.h".*| \1|'
}
calls() {
    echo "$symbols" | sed "s|^$1/||; s|\.o:||" | awk '
        $3 == "U" { uses[$1 " " $2] } $3 != "U" { home[$2] = $1 }
        END { for (use in uses) { split(use, part); if (part[2] in home) print part[1], home[part[2]] } }'
}

if grep -rl '"vfs/coherence/\(state\|times\|wal_stamp\)\.h"' vfs cli | grep -v '^vfs/coherence/'; then
    echo "Those files open coherence's own structs" >&2
    exit 1
fi

pairs=$(includes && calls "$1")
echo "$pairs" | tsort >/dev/null
echo "$pairs" | sed 's|/[^/ ]* |/ |; s|/[^/ ]*$|/|' | tsort >/dev/null
