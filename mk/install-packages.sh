#!/bin/sh
# Usage: install-packages.sh PACKAGE...
# Installs those of the Debian packages that are missing, through sudo if need be.
set -eu

if ! command -v apt-get >/dev/null; then
    echo "make deps needs apt-get. Install your system's equivalents of: $*" >&2
    exit 1
fi

missing=
for package; do
    dpkg-query -W -f '${db:Status-Status}\n' "$package" 2>/dev/null | grep -qx installed ||
        missing="$missing $package"
done
[ -n "$missing" ] || exit 0

sudo=
if [ "$(id -u)" != 0 ]; then
    sudo=sudo
    if ! command -v sudo >/dev/null; then
        echo "make deps needs root or sudo. As root, run: apt-get install$missing" >&2
        exit 1
    fi
fi

apt_get() {
    $sudo env DEBIAN_FRONTEND=noninteractive apt-get -qq -o Acquire::Retries=3 \
        -o DPkg::Lock::Timeout=120 "$@"
}

echo "Installing$missing"
# An unreachable repository matters only if a package has to come from it.
apt_get update || true
# shellcheck disable=SC2086 # one word a package
apt_get install -y --no-install-recommends $missing >/dev/null
