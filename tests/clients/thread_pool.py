"""Threads with their own connections move money between accounts, and the total never changes."""
import contextlib
import random
from concurrent.futures import ThreadPoolExecutor

import bufpool

print(bufpool.install(size="512K"))

import sqlite3  # noqa: E402


def work(seed: int) -> set[int]:
    accounts = random.Random(seed)
    totals = set()
    with contextlib.closing(sqlite3.connect("bank.db", timeout=120)) as db:
        db.execute("PRAGMA synchronous = OFF")
        for _ in range(25):
            with db:
                for amount in (-7, 7):
                    db.execute("UPDATE account SET balance = balance + ?, moves = moves + 1"
                               " WHERE id = ?", (amount, accounts.randrange(2000)))
            totals.add(db.execute("SELECT sum(balance) FROM account").fetchone()[0])
    return totals


db = sqlite3.connect("bank.db")
db.executescript("PRAGMA journal_mode = WAL;"
                 "CREATE TABLE account(id INTEGER PRIMARY KEY, balance, moves, note)")
with db:
    db.executemany("INSERT INTO account VALUES (?, 100, 0, zeroblob(300))", zip(range(2000)))
with ThreadPoolExecutor(8) as threads:
    print(*set().union(*threads.map(work, range(16))))
print(*db.execute("""SELECT (SELECT sum(moves) FROM account), integrity_check, pooled,
    hits > 10000, evictions > 0 FROM pragma_integrity_check, bufpool_files, bufpool_stats""")
      .fetchone())
