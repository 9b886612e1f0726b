"""Read-ahead: it gives what the parent VFS would give, and costs in proportion to the scan."""
import ctypes
import os
from ctypes import CFUNCTYPE, POINTER, c_char_p, c_int, c_int64, c_size_t, c_ssize_t, c_void_p

import host
from host import Connection, create, expect, new_words, scenario

load_tests = host.load_tests_of(__name__)

NULL_IO, OPEN_MAIN_DB = 43, 0x100
Open = CFUNCTYPE(c_int, c_void_p, c_void_p, POINTER(host.File), c_int, c_void_p)
Pread = CFUNCTYPE(c_ssize_t, c_int, c_void_p, c_size_t, c_int64)


class Vfs(ctypes.Structure):
    _fields_ = [("sizes", c_int * 3), ("links", c_void_p * 3), ("open", Open),
                ("others", c_void_p * 12),
                ("set_system_call", CFUNCTYPE(c_int, c_void_p, c_char_p, c_void_p))]


def unix_vfs():
    host.sqlite.sqlite3_vfs_find.restype = POINTER(Vfs)
    return host.sqlite.sqlite3_vfs_find(b"unix").contents


def decode(buffer, length):
    """Stands for decryption: a page that was read some other way keeps its old word."""
    ctypes.memmove(buffer, ctypes.string_at(buffer, length).replace(b"old-", b"new-"), length)


@Pread
def decoding_pread(descriptor, buffer, length, offset):
    data = os.pread(descriptor, length, offset)
    ctypes.memmove(buffer, data, len(data))
    decode(buffer, len(data))
    return len(data)


def replace_pread(replacement):
    vfs = unix_vfs()
    assert 0 in [vfs.set_system_call(ctypes.byref(vfs), name, replacement)
                 for name in (b"pread", b"pread64")]


@scenario(layouts=["plain"], read_ahead="always")
def scan_goes_through_a_replaced_system_call():
    create("db", rows=600).close()
    for moment in ("never", "before opening", "after opening", "after reading"):
        replace_pread(decoding_pread if moment == "before opening" else None)
        db = Connection("db")
        if moment == "after reading":
            db.run("BEGIN; SELECT * FROM notes")
        if moment.startswith("after"):
            replace_pread(decoding_pread)
        expect(new_words(db), 0 if moment == "never" else 600, moment)
        db.close()
    assert host.way == "stock" or host.ask("SELECT prefetches FROM bufpool_stats") > 0


@scenario(layouts=["plain"], read_ahead="always")
def scan_goes_through_a_patched_read_method():
    def read(real, file, buffer, length, offset):
        status = real(file, buffer, length, offset)
        decode(buffer, length)
        return status

    @Open
    def patching_open(vfs, name, file, flags, out_flags):
        status = real_open(vfs, name, file, flags, out_flags)
        if status == 0 and flags & OPEN_MAIN_DB:
            host.patch_methods(file, read=read)
        return status

    create("db", rows=600).close()
    real_open = Open(ctypes.cast(unix_vfs().open, c_void_p).value)
    unix_vfs().open = patching_open
    expect(new_words(Connection("db")), 600)


@scenario(layouts=["plain"], newest_sqlite=True, read_ahead="always")
def nothing_is_read_through_a_descriptor_that_sqlite_has_closed():
    if host.sqlite.sqlite3_libversion_number() < 3048000:
        return "skipped: this SQLite has no SQLITE_FCNTL_NULL_IO"
    create("db", rows=900).close()
    create("decoy", rows=900).run(host.RENEW).close()
    bystander, db = Connection("db"), Connection("db")
    words = db.values(db.prepare("SELECT word FROM t"))
    seen = [next(words) for _ in range(40)]
    db.check(host.sqlite.sqlite3_file_control(db.handle, b"main", NULL_IO, None))
    host.descriptor("decoy")  # takes the number that has just come free
    try:
        for word in words:
            seen.append(word)
    except host.Error as error:
        expect(error.code, host.IOERR)
    expect([word for word in seen if not word.startswith("old-")], [])
    expect(new_words(bystander), 0)


def bytes_read_by(sql, wanted):
    for path in host.data_files("db"):
        file = os.open(path, os.O_RDONLY)
        os.posix_fadvise(file, 0, 0, os.POSIX_FADV_DONTNEED)
        os.close(file)
    # The first counts what the system was told to read, and the second works without a device.
    before = {name: host.process_figure("io", name) for name in ("read_bytes", "rchar")}
    db = Connection("db")
    expect(db.value(sql), wanted)
    db.close()
    return max(host.process_figure("io", name) - was for name, was in before.items())


@scenario(read_ahead="always")
def short_scan_of_a_large_file_reads_little_more_than_it_uses():
    db = Connection("db").run(f"""
        PRAGMA journal_mode=OFF; BEGIN; CREATE TABLE large(id INTEGER PRIMARY KEY, pad);
        CREATE TABLE small(pad); CREATE TRIGGER scatter AFTER INSERT ON large
        WHEN new.id % 41 = 0 BEGIN INSERT INTO small VALUES (new.pad); END;
        {host.numbers(4000)} INSERT INTO large SELECT i * 1543 % 4001, zeroblob(3000) FROM n;
        COMMIT""")
    db.close()
    for source, pages in (("small", 97), ("(SELECT pad FROM large LIMIT 120)", 120),
                          ("(SELECT pad FROM large ORDER BY id DESC LIMIT 60)", 60)):
        read = bytes_read_by(f"SELECT count(pad) FROM {source}", pages)
        assert read <= 12 * pages * host.PAGE, (source, read / (pages * host.PAGE))


@scenario(layouts=["plain"], keep_pages="0")
def pages_from_a_replaced_read_do_not_outlast_it():
    create("db").close()
    db = Connection("db").run("SELECT * FROM notes")
    replace_pread(decoding_pread)
    expect(new_words(db), 200)
    replace_pread(None)
    expect(new_words(Connection("db")), 0)
