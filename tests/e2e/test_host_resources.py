"""Threads and memory are taken when needed, within the host's limits, and given back."""
import ctypes
import resource
import time

import host
from host import RENEW, Connection, create, expect, new_words, scenario

load_tests = host.load_tests_of(__name__)

CACHE_USED = 1


def threads():
    return host.process_figure("status", "Threads")


def resident_bytes():
    return host.process_figure("status", "RssAnon") << 10


def expect_one_thread_within(seconds):
    deadline = time.monotonic() + seconds
    while threads() > 1 and time.monotonic() < deadline:
        time.sleep(0.01)
    expect(threads(), 1)


def scan_with_workers():
    db = Connection("db")
    if host.way != "stock":
        db.run("SELECT bufpool_reset()")
    expect(new_words(db), 0)
    assert host.way == "stock" or db.value("SELECT prefetches FROM bufpool_stats") > 0
    return db


@scenario(read_ahead="always", keep_pages="0")
def idle_workers_end_and_come_back_for_the_next_scan():
    create("db", rows=600).close()
    db = scan_with_workers()
    expect_one_thread_within(10)
    db.close()
    scan_with_workers()


@scenario(read_ahead="always")
def shutdown_ends_the_workers_and_frees_the_pool_but_keeps_the_settings():
    if host.way == "load":
        host.ask("SELECT bufpool_config('keep_pages', 0)")
    host.configure("size", "48M")
    host.configure("policy", "clock")
    create("db", rows=2500).close()
    for _ in range(2):
        db = scan_with_workers()
        full = resident_bytes()
        db.close()
        expect(host.sqlite.sqlite3_shutdown(), 0)
        expect_one_thread_within(0.5)  # the system lists a joined thread for a moment longer
        # A loaded extension is not told of a shutdown. It keeps up to 4 MiB after the last close.
        freed, least = full - resident_bytes(), (5 if host.way == "load" else 8) << 20
        assert host.way == "stock" or freed > least, freed
        host.start()
        if host.way != "stock":
            expect(host.ask("SELECT policy || size_bytes FROM bufpool_stats"), f"clock{48 << 20}")


@scenario()
def hard_heap_limit_stops_what_cannot_spill():
    host.ask("PRAGMA hard_heap_limit=3000000")
    cases = [(":memory:", "", "main"), ("temporary", "PRAGMA temp_store=MEMORY", "temp"),
             ("unspilled", "PRAGMA cache_spill=OFF", "main"), ("spilled", "", "main")]
    for name, pragma, schema in cases:
        db = Connection(name).run(f"""PRAGMA synchronous=OFF; PRAGMA cache_size=50; {pragma};
                                      CREATE TABLE {schema}.big(pad)""")
        fill = "INSERT INTO big SELECT zeroblob(3000) FROM n"
        db.run(f"{host.numbers(100)} {fill}")
        expect(db.status_of(f"{host.numbers(1200)} {fill}"), 0 if name == "spilled" else host.NOMEM,
               name)
        db.close()


@scenario(size="1G", read_ahead="always")
def address_limit_means_a_smaller_pool():
    host.in_another_process(host.uri("db"), f"""CREATE TABLE t(id INTEGER PRIMARY KEY, word, pad);
        {host.numbers(3500)} INSERT INTO t SELECT i, 'old-', zeroblob(3000) FROM n""")
    limit = (host.process_figure("status", "VmSize") << 10) + (9 << 20)
    resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
    db = Connection("db").run("PRAGMA synchronous=OFF")
    expect(new_words(db), 0)
    expect(new_words(db.run(f"{RENEW} WHERE id % 10 = 0")), 350)


@scenario(size="256K")
def idle_connections_keep_no_buffers():
    def add_idle_connection(number):
        mode = ("persist", "wal")[number % 2]
        create(f"db{number}", mode, rows=40).run(f"{RENEW}; PRAGMA shrink_memory")

    def bytes_in_use():
        ctypes.CDLL(None).malloc_trim(0)  # or what Python freed at its start hides some growth
        return resident_bytes()

    for number in range(4):
        add_idle_connection(number)
    before = bytes_in_use()
    for number in range(4, 44):
        add_idle_connection(number)
    each = (bytes_in_use() - before) // 40
    assert host.way == "stock" or each < int(host.stock_result) + (24 << 10), each
    return each


@scenario()
def shrink_memory_in_a_transaction_frees_unpinned_pages():
    def cache_bytes():
        used, peak = ctypes.c_int(), ctypes.c_int()
        host.sqlite.sqlite3_db_status(db.handle, CACHE_USED, ctypes.byref(used),
                                      ctypes.byref(peak), 0)
        return used.value

    db = create("db").run(f"""PRAGMA mmap_size=0; BEGIN; {RENEW} WHERE id <= 5;
                              SELECT count(word) FROM t""")
    assert cache_bytes() > 150 * host.PAGE, cache_bytes()
    db.run("PRAGMA shrink_memory")
    assert cache_bytes() < 20 * host.PAGE, cache_bytes()
    if host.way != "stock":
        assert db.value("SELECT count(*) FROM bufpool_pages WHERE kind = 'private'") < 20
    expect(new_words(db.run("COMMIT")), 5)
