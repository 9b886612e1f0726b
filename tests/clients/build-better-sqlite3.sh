#!/bin/sh
# Usage: build-better-sqlite3.sh VERSION FOLDER [FLAGS]
# Installs it in FOLDER/node_modules. Its own install script would download a binary or Node's
# headers, so it is compiled here against the machine's headers. Without the compiler's FLAGS it is
# unoptimised, to save minutes.
set -eu
flags=${3:--O0 -g0}

node_folder=$(node -p 'path.resolve(fs.realpathSync(process.execPath), "../..")')
if [ ! -f "$node_folder/include/node/node.h" ]; then
    echo "Node's headers are not in $node_folder/include/node. Debian has them in libnode-dev." >&2
    exit 1
fi

rm -rf "$2"
mkdir -p "$2"
cd "$2"
npm install --prefix . --loglevel error --ignore-scripts --no-package-lock --no-audit --no-fund \
    "better-sqlite3@$1" >/dev/null
cd node_modules/better-sqlite3
if ! MAKEFLAGS='' CFLAGS=$flags CXXFLAGS=$flags npm_config_nodedir=$node_folder \
    npm run build-release >build.log 2>&1; then
    tail -n 40 build.log >&2
    exit 1
fi
