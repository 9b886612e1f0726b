#!/bin/sh
# Usage: new-node.sh FOLDER
# Installs conda-forge's Node, which has node:sqlite, in FOLDER if that can be had.
set -eu
mkdir -p "$(dirname "$1")"
if ! command -v micromamba >/dev/null ||
    ! micromamba create --quiet --yes --prefix "$(realpath "$1")" --override-channels \
        --channel conda-forge 'nodejs>=22.13' >"$1.log" 2>&1; then
    echo "No Node through micromamba: using the system's"
fi
