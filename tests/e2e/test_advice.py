"""The bufpool_advice table, against the hit rates that pools of those sizes really get."""
import contextlib
import json
import random
import sqlite3
import sys

from cli_support import BUFPOOL, CommandTest, execute

WORKLOAD = """
import json, sqlite3, sys
db = sqlite3.connect(sys.argv[1])
db.execute("SELECT sum(length(body)) FROM wanted CROSS JOIN t ON t.id = wanted.row").fetchall()
print(json.dumps([db.execute("SELECT hit_rate FROM bufpool_stats").fetchone()[0],
                  db.execute("SELECT size_bytes, hit_rate FROM bufpool_advice").fetchall()]))
"""


class Advice(CommandTest):
    def measure(self, size):
        result = execute(BUFPOOL, "run", "--size", size, "--", sys.executable, "-c", WORKLOAD,
                         self.database,
                         environment={"BUFPOOL_READ_AHEAD": "0", "BUFPOOL_SYSTEM_CACHE": "0"})
        self.assertEqual((result.returncode, result.stderr), (0, ""))
        return json.loads(result.stdout)

    def test_advice_is_within_two_points_of_the_hit_rate_at_each_size(self):
        rows = 80_000
        chance = random.Random(1)
        with contextlib.closing(sqlite3.connect(self.database)) as db:
            db.executemany("INSERT INTO t VALUES (?, zeroblob(390))", zip(range(3000, rows)))
            db.execute("CREATE TABLE wanted(row)")
            db.executemany("INSERT INTO wanted VALUES (?)",
                           ([int(rows * chance.random() ** 3)] for _ in range(60_000)))
            db.commit()

        _, advice = self.measure("8M")
        self.assertEqual([size >> 20 for size, _ in advice], [1, 2, 4, 8, 16, 32, 64])
        self.assertGreater(advice[-1][1], advice[0][1] + 0.1)
        for size, estimate in advice:
            with self.subTest(size=size):
                self.assertAlmostEqual(estimate, self.measure(size)[0], delta=0.02)
