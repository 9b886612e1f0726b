"""Bursts, a connection for each request, other writers and a program's own tuning, by each way."""
import os
import time

import host
from host import RENEW, Connection, create, expect, new_words, scenario

load_tests = host.load_tests_of(__name__)

MMAP = "PRAGMA mmap_size=268435456"


def locks_on(path):
    status = os.stat(path)
    with open("/proc/locks") as lines:
        return [fields[-2:] for fields in map(str.split, lines)
                if fields[-4] == str(os.getpid()) and fields[-3].endswith(f":{status.st_ino}")]


def holds_read_lock(name):
    return any(int(first) <= 127 and int(last) >= 123
               for first, last in locks_on(host.side_file(name, "shm")))


def eventually(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline


def misses():
    return host.ask("SELECT misses FROM bufpool_stats")


def is_mapped(name):
    with open("/proc/self/maps") as lines:
        return any(line.endswith(os.path.abspath(name) + "\n") for line in lines)


def tuning(db):
    return db.value("SELECT ifnull(tuning, 'none') FROM bufpool_files")


def budget():
    return host.ask("SELECT size_bytes FROM bufpool_stats")


@scenario(ways=host.POOLED)
def burst_keeps_its_read_lock_for_a_moment():
    def burst():
        for _ in range(100):
            list(db.values(query))
        return holds_read_lock("db")

    db = create("db", "wal")
    query = db.prepare("SELECT word FROM t WHERE id = 1")
    eventually(burst)
    eventually(lambda: not holds_read_lock("db"))


@scenario(read_ahead="0")
def last_close_leaves_pages_and_nothing_else():
    def request(name):
        db = Connection(name)
        expect(new_words(db), 0)
        db.close()

    descriptors = os.listdir("/proc/self/fd")
    for mode in ("delete", "wal"):
        create(mode, mode).close()
        time.sleep(0.05)  # coarse file times prove nothing sooner
        request(mode)
        expect(os.listdir("/proc/self/fd"), descriptors)
        assert not any(os.path.exists(host.side_file(mode, kind)) for kind in ("wal", "shm"))
        if host.way != "stock":
            expect(host.ask("SELECT count(*) FROM bufpool_files"), 0)
            before = misses()
            request(mode)
            assert misses() - before < 10, (mode, misses() - before)


@scenario(ways=host.POOLED, read_ahead="0", leases="0")
def foreign_checkpoint_costs_only_the_changed_pages():
    db = create("db", "wal").run(f"{RENEW} WHERE id <= 5")
    expect(new_words(db), 5)
    host.in_another_process("db", f"""{RENEW} WHERE id = 50; {RENEW} WHERE id = 60;
                                      PRAGMA wal_checkpoint""")
    before = misses()
    expect(new_words(db), 7)
    assert misses() - before < 20, misses() - before


@scenario()
def own_mmap_size_is_honoured_when_no_size_is_given():
    for mode in ("delete", "wal"):
        create(mode, mode).close()
        db = Connection(mode)
        expect(new_words(db), 0)
        assert not is_mapped(mode)
        assert host.way == "stock" or tuning(db) == "none", tuning(db)
        expect(new_words(db.run(MMAP)), 0)
        assert is_mapped(mode) if host.layout == "plain" else not is_mapped(f"{mode}/0")
        assert host.way == "stock" or "mmap_size" in tuning(db) and "honoured" in tuning(db)
        other = Connection(mode)
        expect(new_words(other), 0)
        db.run(f"{RENEW} WHERE id <= 10; PRAGMA wal_checkpoint")
        expect(new_words(other), 10)
        other.run(f"{RENEW} WHERE id <= 20; DELETE FROM t WHERE id > 100; VACUUM")
        expect(new_words(db.run("PRAGMA wal_checkpoint")), 20)
        other.close()
        db.close()


@scenario(layouts=("plain",))
def own_mmap_size_is_honoured_in_the_middle_of_a_query():
    create("db").close()
    db = Connection("db")
    words = db.values(db.prepare("SELECT word FROM t"))
    next(words)
    expect(db.value(MMAP), 268435456)
    expect((len(list(words)), is_mapped("db")), (199, True))


@scenario(layouts=("plain",))
def own_mmap_size_outlasts_the_next_user_of_a_shared_cache():
    create("db").close()
    first = Connection("db", "cache=shared").run(MMAP)
    expect(new_words(Connection("db", "cache=shared")), 0)
    expect((first.value("PRAGMA mmap_size"), is_mapped("db")), (268435456, True))


@scenario(ways=host.POOLED)
def own_cache_sizes_are_honoured_and_cost_nothing_until_used():
    create("db").close()
    first, second = (Connection("db").run(f"PRAGMA cache_size={size}")
                     for size in (-300 << 10, (200 << 20) // host.PAGE))
    expect(new_words(first) + new_words(second), 0)
    expect(budget(), 64 << 20)
    assert "cache_size" in tuning(first) and "honoured" in tuning(first), tuning(first)


@scenario(ways=host.POOLED, size="8M")
def given_size_overrules_the_programs_tuning():
    create("db").close()
    db = Connection("db").run(f"{MMAP}; PRAGMA cache_size=-300000")
    expect(new_words(db), 0)
    expect((is_mapped("db"), budget()), (False, 8 << 20))
    assert all(word in tuning(db) for word in ("mmap_size", "cache_size", "overruled")), tuning(db)


@scenario(ways=host.POOLED, checkpoint="background")
def background_checkpoints_keep_the_wal_within_its_bound():
    def frames():
        return os.path.getsize(host.side_file("db", "wal")) // (host.PAGE + 24)

    db = create("db", "wal").run("PRAGMA synchronous=NORMAL; CREATE TABLE big (body)")
    expect(db.value("SELECT bufpool_config('checkpoint')"), "background")
    for _ in range(24):
        db.run(f"DELETE FROM big; INSERT INTO big VALUES (randomblob({500 * host.PAGE}))")
    assert 2000 < frames() < 10600, frames()  # inline, it would restart before 1,600
    expect(db.value("PRAGMA wal_autocheckpoint"), 1000)
    expect(db.value("PRAGMA integrity_check"), "ok")
    db.close()
    assert not os.path.exists(host.side_file("db", "wal"))
