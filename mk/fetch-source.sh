#!/bin/sh
# Usage: fetch-source.sh PACKAGE FOLDER
# Unpacks Debian's source package at FOLDER. For sqlite3, $SQLITE_SRC names a tree to copy instead.
# The machine's apt state is neither needed nor changed, so any user can run this.
set -eu

package=$1
destination=$2
mkdir -p "$(dirname "$destination")"
work=$(mktemp -d "$(cd "$(dirname "$destination")" && pwd)/fetch.XXXXXX")
trap 'rm -rf "$work"' EXIT

# Writes the machine's binary sources again as source ones, in both of apt's formats.
derive_source_lists() {
    main='' parts=''
    eval "$(apt-config shell main Dir::Etc::SourceList/f parts Dir::Etc::SourceParts/d)"
    for list in "$main" "$parts"*.list "$parts"*.sources; do
        [ -r "$list" ] || continue
        case $list in
        *.sources) sed -E 's/^Types:.*/Types: deb-src/I' "$list" ;;
        *) sed -nE 's/^[[:space:]]*deb[[:space:]]/deb-src /p' "$list" ;;
        esac >"$work/parts/$([ "$list" = "$main" ] && echo main-)$(basename "$list")"
    done
}

download() {
    mkdir -p "$work/parts" "$work/lists/partial" "$work/cache"
    derive_source_lists
    cat >"$work/apt.conf" <<END
Dir::Etc::SourceList "/dev/null";
Dir::Etc::SourceParts "$work/parts";
Dir::State::Lists "$work/lists";
Dir::Cache "$work/cache";
APT::Sandbox::User "$(id -un)";
Acquire::Retries "3";
#clear APT::Update::Pre-Invoke;
#clear APT::Update::Post-Invoke;
#clear APT::Update::Post-Invoke-Success;
END
    # A third party's repository may have no sources, which matters only if the next step fails.
    apt-get -c "$work/apt.conf" -qq update || true
    (cd "$work" && apt-get -c apt.conf -qq source --download-only "$package" >/dev/null) || {
        echo "cannot download Debian's source of $package" >&2
        [ "$package" != sqlite3 ] || echo "set SQLITE_SRC to a copy of SQLite's source tree" >&2
        exit 1
    }
    dpkg-source -q --no-check -x "$work/$package"_*.dsc "$work/source" >/dev/null
    rm -rf "$work/source/www"
}

if [ "$package" != sqlite3 ] || [ -z "${SQLITE_SRC:-}" ]; then
    download
elif [ -f "$SQLITE_SRC/test/veryquick.test" ]; then
    cp -R --preserve=timestamps "$SQLITE_SRC/." "$work/source"
    chmod -R u+w "$work/source"
else
    echo "SQLITE_SRC: $SQLITE_SRC is not SQLite's source tree: it has no test/veryquick.test" >&2
    exit 1
fi
rm -rf "$destination"
mv "$work/source" "$destination"
