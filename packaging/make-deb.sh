#!/bin/sh
# Usage: make-deb.sh STAGE VERSION FOLDER
# Packs the tree that `make install` put in STAGE/root as FOLDER/bufpool_VERSION_ARCH.deb.
set -eu
umask 022

version=$2
folder=$(realpath "$3")
cd "$1"

find root/usr -type f \( -name '*.so*' -o -name bufpool \) -exec strip --strip-unneeded {} +
strip --strip-debug root/usr/lib/*/libbufpool.a
gzip -9n root/usr/share/man/man1/bufpool.1
mv root/usr/share/doc/bufpool/LICENSE root/usr/share/doc/bufpool/copyright

# dpkg-shlibdeps works only in what looks like a source package.
mkdir debian root/DEBIAN
touch debian/control
depends=$(dpkg-shlibdeps -O root/usr/bin/bufpool root/usr/lib/*/libbufpool.so.* \
    root/usr/lib/bufpool/*.so)

cat >root/DEBIAN/control <<END
Package: bufpool
Version: $version
Architecture: $(dpkg --print-architecture)
Maintainer: The bufpool developers
Installed-Size: $(du -sk root/usr | cut -f1)
Depends: ${depends#shlibs:Depends=}
Suggests: sqlite3, libsqlite3-dev
Section: database
Priority: optional
Description: one buffer pool for all of a process's SQLite connections
 A SQLite extension whose VFS and page cache share one memory budget, survive
 commits and resist scans. With the bufpool command, libraries and headers.
END
library=$(echo root/usr/lib/*/libbufpool.so.*)
echo "libbufpool ${library##*.} bufpool (>= $version)" >root/DEBIAN/shlibs
echo 'activate-noawait ldconfig' >root/DEBIAN/triggers
(cd root && find usr -type f -exec md5sum {} + | sort -k2 >DEBIAN/md5sums)
dpkg-deb --root-owner-group --build root "$folder"
