#!/bin/sh
# Usage: fetch-npm-package.sh NAME@VERSION FOLDER
# Unpacks an npm package, without its dependencies and without running any of its scripts.
set -eu

rm -rf "$2"
mkdir -p "$2"
cd "$2"
archive=$(npm pack --loglevel error --ignore-scripts "$1")
tar -xzf "$archive" --strip-components 1 --no-same-owner
rm "$archive"
