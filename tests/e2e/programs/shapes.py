"""shapes.py SHAPE DATABASE JOURNAL_MODE: runs a seeded workload, and prints what its caches did.

It calls SQLite through ctypes, because the sqlite3 module does not offer sqlite3_db_status.
"""
import ctypes
import json
import os
import random
import sys

ROWS = 18000  # nine to a page, so four times what the default cache holds
CACHE_HIT, CACHE_MISS = 7, 8
sqlite = ctypes.CDLL("libsqlite3.so.0")
totals = {"hits": 0, "misses": 0}
chance = random.Random(1)


class Connection:
    def __init__(self, path=None):
        self.handle = ctypes.c_void_p()
        sqlite.sqlite3_open((path or sys.argv[2]).encode(), ctypes.byref(self.handle))

    def run(self, sql, callback=None):
        if sqlite.sqlite3_exec(self.handle, sql.encode(), callback, None, None) != 0:
            sys.exit(f"failed: {sql}")

    def read(self, key):
        self.run(f"SELECT length(body) FROM t WHERE id = {key}")

    def write(self, key):
        self.run(f"PRAGMA synchronous=OFF; UPDATE t SET n = n + 1 WHERE id = {key}")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for name, counter in (("hits", CACHE_HIT), ("misses", CACHE_MISS)):
            value, highest = ctypes.c_int(), ctypes.c_int()
            sqlite.sqlite3_db_status(self.handle, counter, ctypes.byref(value),
                                     ctypes.byref(highest), 0)
            totals[name] += value.value
        sqlite.sqlite3_close(self.handle)


def skewed_key():
    return int(ROWS ** chance.random()) * 7919 % ROWS


def fill(db, rows=ROWS):
    db.run(f"""CREATE TABLE t(id INTEGER PRIMARY KEY, n, body);
        WITH RECURSIVE c(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM c LIMIT {rows})
        INSERT INTO t SELECT i, 0, zeroblob(420) FROM c""")


def reads(key, cache_size=None):
    with Connection() as db:
        if cache_size:
            db.run(f"PRAGMA cache_size={cache_size}")
        for _ in range(15000):
            db.read(key())


def scans(rows=ROWS):
    with Connection() as db:
        for _ in range(150000 // rows):
            db.run(f"SELECT sum(n) FROM t WHERE id < {rows}")


def beside_writer():
    with Connection() as writer, Connection() as first, Connection() as second:
        for step in range(15000):
            (first if step % 2 else second).read(skewed_key())
            if step % 40 == 0:
                writer.write(skewed_key())


def per_request():
    for _ in range(300):
        with Connection() as db:
            for _ in range(4):
                db.read(skewed_key())


def other_process():
    orders, replies = os.pipe(), os.pipe()
    if os.fork() == 0:
        os.close(orders[1])
        db = Connection()
        while os.read(orders[0], 1):
            db.write(skewed_key())
            os.write(replies[1], b".")
        os._exit(0)
    with Connection() as db:
        for step in range(8000):
            db.read(skewed_key())
            if step % 100 == 0:
                os.write(orders[1], b".")
                os.read(replies[0], 1)
    os.close(orders[1])
    os.wait()


def mixed():
    with Connection() as db:
        for step in range(8000):
            (db.read if step % 4 else db.write)(skewed_key())


def exclusive():
    """Its commits write one hot page, and not page 1."""
    with Connection() as db:
        db.run("PRAGMA synchronous=OFF; PRAGMA locking_mode=EXCLUSIVE")
        for _ in range(4000):
            db.read(chance.randrange(ROWS))
            db.write(1)


def bulk():
    with Connection() as db:
        db.run("PRAGMA synchronous=OFF")
        for _ in range(3):
            db.run("BEGIN")
            for _ in range(2000):
                db.run(f"UPDATE t SET n = n + 1 WHERE id = {chance.randrange(ROWS)}")
            db.run("COMMIT")


def mass_change():
    """In journal mode, the pages of the index are spilled before those of the table."""
    with Connection() as db:
        db.run("PRAGMA synchronous=OFF; CREATE TABLE u(k, body); CREATE INDEX by_k ON u(k)")
        db.run("INSERT INTO u SELECT (a.id * 4 + b.id) * 48271 % 65537 || zeroblob(30), "
               "zeroblob(99) FROM t AS a, t AS b WHERE b.id < 4 LIMIT 60000")
        db.run("DELETE FROM u WHERE rowid % 2")


def new_database():
    with Connection(sys.argv[2] + "-new") as db:
        db.run(f"PRAGMA page_size=8192; PRAGMA journal_mode={sys.argv[3]}; PRAGMA synchronous=OFF")
        fill(db, 6000)
        for _ in range(8000):
            db.read(chance.randrange(6000))


SHAPES = {
    "uniform": lambda: reads(lambda: chance.randrange(ROWS)),
    "skewed": lambda: reads(skewed_key),
    "fitting_loop": lambda: scans(3600),
    "tiny_cache": lambda: reads(skewed_key, 10),
    "small_cache": lambda: reads(skewed_key, -400),
    "large_cache": lambda: reads(lambda: chance.randrange(ROWS), 1500),
    **{shape.__name__: shape for shape in (scans, beside_writer, per_request, other_process, mixed,
                                           exclusive, bulk, mass_change, new_database)},
}


@ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_int, ctypes.POINTER(ctypes.c_char_p),
                  ctypes.POINTER(ctypes.c_char_p))
def keep_row(_, count, values, names):
    totals.update({names[i].decode(): float(values[i]) for i in range(count)})
    return 0


def main():
    if sys.argv[1] == "create":
        fill(Connection())
        return
    control = Connection(":memory:")
    if "EXTENSION" in os.environ:
        sqlite.sqlite3_enable_load_extension(control.handle, 1)
        sqlite.sqlite3_load_extension(control.handle, os.environ["EXTENSION"].encode(), None, None)
    with Connection() as db:
        db.run(f"PRAGMA journal_mode={sys.argv[3]}")
    SHAPES[sys.argv[1]]()
    sqlite.sqlite3_exec(control.handle, b"""SELECT hits + misses AS requests, default_pages_read,
        default_hit_rate FROM bufpool_stats""", keep_row, None, None)
    print(json.dumps(totals))


main()
