"""Files that change behind SQLite's back: what new connections and integrity checks see."""
import mmap
import os
import struct
import tempfile

import host
from host import Connection, create, expect, new_words, scenario

load_tests = host.load_tests_of(__name__)

NOTE = "INSERT INTO notes VALUES (1)"


def overwrite_word(paths, row):
    """Takes no lock, and leaves the size, the header and the modification time as they were."""
    path, offset = host.locate(paths, b"old-%05d" % row)
    before = os.stat(path)
    os.pwrite(host.descriptor(path), b"new", offset)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def warm(name, mode):
    db = create(name, mode)
    expect(new_words(db), 0)
    return db


@scenario()
def new_connection_sees_an_overwrite():
    for mode in ("delete", "wal"):
        warm(mode, mode)
        for count, row in enumerate((3, 120, 200), 1):
            overwrite_word(host.data_files(mode), row)
            expect(new_words(Connection(mode)), count, mode)


@scenario()
def new_connection_sees_a_mapped_write_on_tmpfs():
    if not os.access("/dev/shm", os.W_OK):
        return "skipped: /dev/shm is not writable"
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        os.chdir(folder)
        warm("db", "delete")
        path, offset = host.locate(host.data_files("db"), b"old-00007")
        with mmap.mmap(host.descriptor(path), 0) as mapping:
            expect(mapping[offset:offset + 3], b"old")  # after a read, the write is no fault
            mapping[offset:offset + 3] = b"new"
        expect(new_words(Connection("db")), 1)


@scenario(layouts=("plain",))
def connection_outlives_a_time_without_a_header():
    db = warm("db", "delete")
    for magic, status in ((b"Garbage", host.NOTADB), (b"SQLite ", 0)):
        os.pwrite(host.descriptor("db"), magic, 0)
        expect(db.status_of("PRAGMA shrink_memory; SELECT max(word) FROM t"), status)
    db.close()


@scenario()
def shrink_memory_makes_every_database_of_a_connection_read_again():
    for name, parameters, locking in (("a", [], "NORMAL"), ("b", [], "EXCLUSIVE"),
                                      ("c", ["immutable=1"], "NORMAL")):
        create(name).close()
        db = Connection(f"main-{name}").run(f"ATTACH '{host.uri(name, *parameters)}' AS other")
        expect(new_words(db.run(f"PRAGMA locking_mode={locking}")), 0)
        overwrite_word(host.data_files(name), 7)
        expect(new_words(db.run("PRAGMA shrink_memory")), 1, name)


@scenario()
def immutable_connection_looks_at_its_first_query():
    create("db").close()
    expect(new_words(Connection("db", "immutable=1")), 0)
    late = Connection("db", "immutable=1")
    overwrite_word(host.data_files("db"), 7)
    expect(new_words(late), 1)


@scenario()
def own_later_write_does_not_hide_an_overwrite():
    cases = [("delete", "", NOTE), ("persist", "", NOTE), ("wal", "", NOTE),
             ("wal", NOTE, "PRAGMA wal_checkpoint"),
             ("wal", "", f"{NOTE}; PRAGMA wal_checkpoint(TRUNCATE); {NOTE}")]
    for number, (mode, before, after) in enumerate(cases):
        name = f"db{number}"
        db = warm(name, mode).run(before)
        for count, row in enumerate((4, 150), 1):  # in the segment that we write, and in another
            overwrite_word(host.data_files(name), row)
            db.run(after)
            expect(new_words(Connection(name)), count, mode, after)
            db.run(before)


@scenario()
def new_connection_sees_an_overwritten_wal():
    db = create("db", "wal").run("INSERT INTO t VALUES (777, 'old-00777', zeroblob(3000))")
    expect(new_words(db), 0)
    overwrite_word([host.side_file("db", "wal")], 777)
    expect(new_words(Connection("db")), 1)


@scenario()
def new_immutable_connection_sees_an_overwrite():
    create("db").close()
    expect(new_words(Connection("db", "immutable=1")), 0)
    overwrite_word(host.data_files("db"), 90)
    expect(new_words(Connection("db", "immutable=1")), 1)


@scenario()
def shrink_memory_lets_an_old_connection_see_an_overwrite():
    for mode in ("delete", "wal"):
        db = warm(mode, mode)
        overwrite_word(host.data_files(mode), 90)
        expect(new_words(db.run("PRAGMA shrink_memory")), 1, mode)


@scenario()
def new_connection_sees_a_writer_that_could_not_see_our_locks():
    for locking in ("NORMAL", "EXCLUSIVE"):  # the second leaves the wal-index untouched
        warm(locking, "wal")
        for folder, _, names in os.walk("."):  # as a backup would; each close drops our locks
            for name in names:
                os.close(os.open(f"{folder}/{name}", os.O_RDONLY))
        host.in_another_process(locking, f"""PRAGMA locking_mode={locking};
                                             {host.RENEW} WHERE id % 10 = 0""")
        expect(new_words(Connection(locking)), 20, locking)


def every_write_gets_its_own_time():
    release = tuple(int(part) for part in os.uname().release.split("-")[0].split(".")[:2])
    with os.popen("stat --file-system --format=%T .") as kind:
        return release >= (6, 13) and kind.read().strip() in ("ext2/ext3", "xfs", "btrfs")


@scenario(ways=host.POOLED, read_ahead="0")
def own_writes_do_not_cost_a_new_connection_the_pages():
    if not every_write_gets_its_own_time():
        return "skipped: this system's file times cannot tell our writes from others'"
    for mode in ("delete", "wal"):
        db = warm(mode, mode)
        for sql in (NOTE, "PRAGMA wal_checkpoint", NOTE, "PRAGMA wal_checkpoint(TRUNCATE)",
                    "INSERT INTO notes VALUES (zeroblob(200000))"):
            db.run(sql).value("SELECT bufpool_reset() IS NULL")
            expect(new_words(Connection(mode)), 0)
            pages = db.value("SELECT pages_read FROM bufpool_stats")
            assert pages < 10, (pages, mode, sql)


def announce_change(name):
    """Adds one to the wal-index header's iChange, as a replicator does after writing pages."""
    index = host.descriptor(host.side_file(name, "shm"))
    words = list(struct.unpack("=10I", os.pread(index, 40, 0)))
    words[2] += 1
    low = high = 0
    for even, odd in zip(words[::2], words[1::2]):
        low = (low + even + high) % 2**32
        high = (high + odd + low) % 2**32
    os.pwrite(index, 2 * struct.pack("=12I", *words, low, high), 0)


@scenario()
def old_connection_sees_a_replicators_change_among_commits():
    db = warm("db", "wal").run(NOTE)
    orders = ["replicate", "foreign replicate", "replicate foreign", "foreign replicate foreign",
              "own replicate", "replicate own"]
    for count, order in enumerate(orders, 1):
        for step in order.split():
            if step == "replicate":
                overwrite_word(host.data_files("db"), 25 * count)
                announce_change("db")
            elif step == "foreign":
                host.in_another_process("db", NOTE)
            else:
                db.run(NOTE)
        expect(new_words(db), count, order)


class Rot:
    """Damages a leaf through a mapping that is already dirty, so no file time moves."""

    def __init__(self, name):
        path, offset = host.locate(host.data_files(name), b"old-00100")
        self.map = mmap.mmap(host.descriptor(path), 0)
        self.start = offset - offset % host.PAGE
        self.map[self.start] = self.map[self.start]

    def set_in(self):
        self.map[self.start] = 0x77


def is_sound(db, statement):
    try:
        return list(db.values(statement)) == ["ok"]
    except host.Error as error:
        expect(error.code, host.CORRUPT)
        return False


def expect_check_to_find_rot(name, mode, main, setup, check, run_before=False):
    create(name, mode, rows=130).close()
    rot = Rot(name)
    expect(new_words(Connection(name)), 0)
    db = Connection(main).run(setup)
    statement = db.prepare(check)
    if run_before:
        expect(is_sound(db, statement), True, check)
    rot.set_in()
    expect(is_sound(db, statement), False, mode, main, setup, check)


@scenario()
def every_form_of_check_reads_the_file():
    cases = [("", "PRAGMA integrity_check"), ("", "pragma MAIN.Quick_Check(5)"),
             ("", "SELECT * FROM pragma_integrity_check"),
             ("BEGIN; SELECT * FROM notes", "PRAGMA quick_check"),
             (f"BEGIN; {NOTE}", "PRAGMA integrity_check")]
    for number, (setup, check) in enumerate(cases):
        for mode in ("delete", "wal"):
            expect_check_to_find_rot(f"{mode}{number}", mode, f"{mode}{number}", setup, check)


@scenario()
def check_reads_attached_files():
    cases = [("main", "PRAGMA other.integrity_check"), ("main", "PRAGMA integrity_check"),
             (":memory:", "PRAGMA other.quick_check"), (":memory:", "PRAGMA quick_check"),
             (":memory:", "SELECT * FROM pragma_quick_check")]
    for number, (main, check) in enumerate(cases):
        name = f"db{number}"
        expect_check_to_find_rot(name, "wal", main, f"ATTACH '{host.uri(name)}' AS other", check)


@scenario()
def prepared_check_reads_the_file_each_time():
    for zero_copy in (1, 0):
        host.configure("zero_copy", zero_copy)
        for mode in ("delete", "wal"):
            name = f"{mode}{zero_copy}"
            # Stock SQLite would answer from the connection's own cache if the table fitted it.
            expect_check_to_find_rot(name, mode, name, "PRAGMA cache_size=10",
                                     "PRAGMA integrity_check", run_before=True)


@scenario(zero_copy="0")
def check_reads_the_file_without_zero_copy():
    expect_check_to_find_rot("db", "wal", "db", "", "PRAGMA quick_check")
