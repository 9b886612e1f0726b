"""When bytes are written and locks are taken: forks, spills and racing checkpoints."""
import ctypes
import os

import host
from host import RENEW, Connection, create, expect, new_words, scenario

load_tests = host.load_tests_of(__name__)

CHECKPOINT_LOCK, LOCK_EXCLUSIVELY = 1, 10


def in_child(action):
    child = os.fork()
    if not child:
        try:
            action()
            os._exit(0)
        finally:
            os._exit(1)
    expect(os.waitpid(child, 0)[1], 0)


def expect_renewed(name, rows):
    db = Connection(name)
    expect((new_words(db), db.value("PRAGMA integrity_check")), (rows, "ok"), name)


@scenario()
def child_writes_nothing_through_an_inherited_handle():
    for mode, log in (("delete", "journal"), ("wal", "wal")):
        # Pages spill, and then a few more are journalled.
        db = create(mode, mode).run(f"""PRAGMA cache_size=20; BEGIN; {RENEW} WHERE id <= 70;
                                        PRAGMA cache_size=500; {RENEW} WHERE id <= 75""")
        paths = [*host.data_files(mode), host.side_file(mode, log)]
        before = [host.contents(path) for path in paths]
        calls = [(host.FILE_POINTER, "close"), (host.FILE_POINTER, "unlock", 0),
                 (host.FILE_POINTER, "sync", 2), (host.JOURNAL_POINTER, "close"),
                 (host.JOURNAL_POINTER, "sync", 2)]
        for which, name, *arguments in calls:
            file = db.file(which)
            in_child(lambda: getattr(file.contents.methods.contents, name)(file, *arguments))
            assert [host.contents(path) for path in paths] == before, (mode, which, name)
        db.run("COMMIT").close()
        expect_renewed(mode, 75)


@scenario()
def daemon_finishes_the_transaction_that_its_parent_began():
    def daemonise():
        db = Connection(name).run(f"""PRAGMA synchronous=OFF; PRAGMA cache_size=20; BEGIN;
            {RENEW} WHERE id <= 70; PRAGMA cache_size=500; {RENEW} WHERE id <= 75""")
        parent_ended, held_by_parent = os.pipe()
        if not os.fork():
            os.close(held_by_parent)
            os.read(parent_ended, 1)
            os.write(report, b"%d" % db.status_of(ending))

    endings = [("COMMIT", 75), (f"{RENEW}; COMMIT", 200), ("ROLLBACK", 0)]
    for mode in ("delete", "wal"):
        for ending, rows in endings:
            name = f"{mode}{rows}"
            create(name, mode).close()
            outcome, report = os.pipe()
            in_child(daemonise)
            os.close(report)
            with open(outcome) as status:
                expect(status.read(), "0", mode, ending)
            expect_renewed(name, rows)


@scenario(layouts=["plain"])
def child_does_not_take_its_parents_later_commits_for_its_own():
    writer = create("db", "wal")
    reader = Connection("db")
    expect(new_words(reader), 0)
    writer.run("BEGIN IMMEDIATE")
    committed, tell = os.pipe()
    has_read, report = os.pipe()
    child = os.fork()
    if not child:
        os.write(report, b"%d" % new_words(reader))
        os.read(committed, 1)
        os._exit(new_words(reader))
    expect(os.read(has_read, 9), b"0")
    writer.run(f"{RENEW} WHERE id <= 9; COMMIT; PRAGMA wal_checkpoint(TRUNCATE)")
    os.write(tell, b"x")
    expect(os.WEXITSTATUS(os.waitpid(child, 0)[1]), 9)


def new_words_on_disk(name):
    return sum(host.contents(path).count(b"new-") for path in host.data_files(name))


@scenario()
def spilled_and_flushed_pages_are_in_the_file_at_once():
    db = create("flushed").run(f"BEGIN; {RENEW} WHERE id <= 9")
    expect(new_words_on_disk("flushed"), 0)
    db.check(host.sqlite.sqlite3_db_cacheflush(db.handle))
    expect(new_words_on_disk("flushed"), 9)
    create("spilled").run(f"PRAGMA cache_size=10; BEGIN; {RENEW} WHERE id <= 60")
    assert new_words_on_disk("spilled") >= 45


def rows_until_readers_are_locked_out(name, pragmas, most):
    writer, reader = create(name, rows=1).run(f"{pragmas}; BEGIN"), Connection(name)
    rows = 0
    while rows < most and reader.status_of("SELECT * FROM notes") != host.BUSY:
        writer.run("INSERT INTO t(pad) VALUES (zeroblob(3000))")
        rows += 1
    writer.close()
    reader.close()
    return rows


def expect_spill_to_ignore_the_pool(pragmas):
    roomy = rows_until_readers_are_locked_out("roomy", pragmas, 400)
    host.configure("size", "128K")
    expect(rows_until_readers_are_locked_out("tight", pragmas, 400), roomy)
    host.configure("size", "2M")
    create("hog", rows=600).run(f"PRAGMA cache_spill=OFF; BEGIN; {RENEW}")
    expect(rows_until_readers_are_locked_out("crowded", pragmas, 400), roomy)
    assert int(host.stock_result or 0) <= roomy < 400, (host.stock_result, roomy)
    return roomy


@scenario()
def cache_size_alone_decides_when_a_writer_locks_readers_out():
    return expect_spill_to_ignore_the_pool("PRAGMA cache_size=150")


@scenario()
def cache_spill_alone_decides_when_a_writer_locks_readers_out():
    return expect_spill_to_ignore_the_pool("PRAGMA cache_size=20; PRAGMA cache_spill=220")


@scenario()
def soft_heap_limit_makes_a_large_cache_spill():
    pragmas = "PRAGMA cache_size=100000; PRAGMA soft_heap_limit=1000000"
    assert rows_until_readers_are_locked_out("db", pragmas, 600) < 600


def race_with_a_restart(name, start_checkpoint, foreign):
    """Another writer finishes the WAL just before the checkpoint takes its lock, and restarts the
    WAL just after the checkpoint has read the wal-index header, which is when it calls xUnfetch."""
    db, other = create(name, "wal"), Connection(name).run("PRAGMA synchronous=OFF")
    write = (lambda sql: host.in_another_process(name, sql)) if foreign else other.run
    steps = []

    def shm_lock(real, file, offset, count, flags):
        if (offset, flags) == (CHECKPOINT_LOCK, LOCK_EXCLUSIVELY) and not steps:
            steps.append("finished")
            write("UPDATE t SET pad = zeroblob(3001) WHERE id <= 40; PRAGMA wal_checkpoint")
        return real(file, offset, count, flags)

    def unfetch(real, file, offset, page):
        if not page and steps == ["finished"]:
            steps.append("restarted")
            write(f"{RENEW} WHERE id = 200")
        return real(file, offset, page)

    host.patch_methods(db.file(), shm_lock=shm_lock, unfetch=unfetch)
    db.run(start_checkpoint)
    expect(steps, ["finished", "restarted"], name)
    other.run(f"{RENEW} WHERE id < 200; PRAGMA wal_checkpoint(TRUNCATE)").close()
    db.close()
    expect_renewed(name, 200)


@scenario(ways=host.POOLED)  # stock SQLite loses rows before 3.51.3
def passive_checkpoint_that_races_with_a_restart_loses_nothing():
    for foreign in (False, True):
        race_with_a_restart(f"asked{foreign}", "PRAGMA wal_checkpoint(PASSIVE)", foreign)
        race_with_a_restart(f"automatic{foreign}",
                            "PRAGMA wal_autocheckpoint=1; INSERT INTO notes VALUES (1)", foreign)


@scenario()
def blocking_checkpoint_that_waited_across_a_restart_succeeds():
    for mode in ("FULL", "RESTART", "TRUNCATE"):
        writer = create(mode, "wal").run(f"{RENEW} WHERE id <= 30; PRAGMA wal_checkpoint")
        db, calls = Connection(mode).run("PRAGMA synchronous=OFF; SELECT * FROM notes"), []
        salt = host.contents(host.side_file(mode, "wal"))[16:24]

        @ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_int)
        def busy(_, count):
            calls.append(count)
            return len(calls) == 1 and not writer.status_of(f"{RENEW} WHERE id <= 50; COMMIT")

        host.sqlite.sqlite3_busy_handler(db.handle, busy, None)
        writer.run("BEGIN IMMEDIATE")
        expect((db.value(f"PRAGMA wal_checkpoint({mode})"), calls), (0, [0]), mode)
        assert host.contents(host.side_file(mode, "wal"))[16:24] != salt
        expect(new_words_on_disk(mode), 50, mode)
