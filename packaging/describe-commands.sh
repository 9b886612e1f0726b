#!/bin/sh
# Usage: describe-commands.sh BUFPOOL
# Prints each subcommand's --help as a subsection of the man page.
set -eu

names=$("$1" --help | sed -n '/^Commands:/,/^$/s/^  \([a-z-]*\) .*/\1/p')
[ -n "$names" ]
for name in $names; do
    echo ".SS $name"
    "$1" "$name" --help | sed -e 's/\\/\\e/g' -e 's/-/\\-/g' | awk '
        function text(line) { sub(/^ +/, "", line); print "\\&" line }
        NR == 1 { sub(/^Usage: /, ""); print "\\fB" $0 "\\fR"; next }
        /^Options:$/ { part = "options"; next }
        /^Example:$/ { part = "example"; print ".PP\nExample:\n.RS\n.EX"; next }
        /^$/ { if (!part) print ".PP"; next }
        part == "options" && match($0, /^  (\\-., |    )\\-\\-[^ ]+ [^ ]*/) {
            flag = substr($0, 1, RLENGTH)
            gsub(/^ +| +$/, "", flag)
            print ".TP\n\\fB" flag "\\fR"
            $0 = substr($0, RLENGTH + 1)
        }
        part == "example" { gsub(/\047/, "\\(aq") }
        !part && /^ / { print ".br" }
        { text($0) }
        END { print ".EE\n.RE" }'
done
