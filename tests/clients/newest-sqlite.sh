#!/bin/sh
# Usage: newest-sqlite.sh FOLDER FALLBACK
# Puts conda-forge's libsqlite3.so.0 in FOLDER, or the library FALLBACK if that cannot be had.
set -eu
mkdir -p "$1"
library=$1/conda/lib/libsqlite3.so.0
if ! command -v micromamba >/dev/null ||
    ! micromamba create --quiet --yes --prefix "$(realpath "$1")/conda" --override-channels \
        --channel conda-forge 'libsqlite>=3.54' >"$1/micromamba.log" 2>&1; then
    echo "No SQLite through micromamba: using $2"
    library=$2
fi
cp "$library" "$1/libsqlite3.so.0"
