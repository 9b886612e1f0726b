"""bufpool compare, on recordings of several processes, with mmap_size, and on ORMs' logs."""
import contextlib
import json
import sqlite3
import sys

from cli_support import BUFPOOL, execute
from compare_support import SCAN, START, CompareTest, closes, expect, on, opens

MEGABYTE = 1 << 20


class Processes(CompareTest):
    def opened(self, count):
        return START + "".join(opens(f"{i}.1", self.database) for i in range(count))

    def test_recorded_processes_each_have_a_pool(self):
        program = ("import os, sqlite3, sys\nchild = os.fork()\n"
                   "for _ in range(3):\n"
                   "    db = sqlite3.connect(sys.argv[1])\n"
                   f"    db.execute({SCAN!r}).fetchall()\n"
                   "    db.close()\n"
                   "child and os.wait()")
        recording = self.folder / "recording.sql"
        execute(BUFPOOL, "record", "-o", recording, "--", sys.executable, "-c", program,
                self.database, check=True)
        figures = self.figures(recording.read_bytes())
        pages = self.database.stat().st_size // 4096
        self.assertEqual((figures["processes_started"], figures["operations"]), (2, 6))
        stock, pooled = figures["results"]
        self.assertAlmostEqual(stock["pages_read"], 6 * pages, delta=20)
        self.assertAlmostEqual(pooled["pages_read"], 2 * pages, delta=20)

    def test_total_memory_adds_up_caches_and_counts_a_mapped_file_once(self):
        with contextlib.closing(sqlite3.connect(self.database)) as db:
            db.executemany("INSERT INTO t(body) VALUES (?)", [("x" * 2000,)] * 8000)
            db.commit()
        size = self.database.stat().st_size
        sql = self.opened(4) + "".join(on(f"{i % 4}.1", SCAN) for i in range(8))
        figures = self.figures(sql, "--size", "20M")
        self.assertEqual(figures["processes"], 4)
        cached, mapped = figures["results"][0], figures["default_with_mmap"]
        base = figures["default_as_shipped"]["total_memory_bytes"] - 4 * 2 * MEGABYTE
        self.assertAlmostEqual(cached["total_memory_bytes"] - base, 4 * size, delta=size)
        self.assertAlmostEqual(mapped["total_memory_bytes"] - base, size, delta=size / 2)
        self.assertLess(cached["peak_memory_bytes"], base + 2 * size)

    def test_total_memory_of_a_built_in_is_more_than_one_process_has(self):
        result = execute(BUFPOOL, "compare", "processes", "--database-size=8M", "--operations=300",
                         "--rounds=1", "-p2q", "--json")
        pooled = json.loads(result.stdout)["results"][1]
        self.assertGreater(pooled["total_memory_bytes"], pooled["peak_memory_bytes"] + MEGABYTE)

    def test_steps_keep_their_order_across_processes(self):
        sql = (self.opened(2) + on("0.1", "BEGIN EXCLUSIVE") + on("1.1", "BEGIN IMMEDIATE")
               + on("0.1", "DELETE FROM t WHERE id > 0", "COMMIT")
               + on("1.1", "INSERT INTO t VALUES (1, random())", "COMMIT")
               + on("0.1", "INSERT INTO t VALUES (2, random())")
               + on("1.1", expect("SELECT count(DISTINCT body) FROM t", 3), "SELECT a")
               + on("0.1", "SELECT b"))
        last = sql.count("\n")
        for mode in ("DELETE", "WAL"):
            execute("sqlite3", self.database, f"PRAGMA journal_mode={mode}", check=True)
            self.figures(sql, failures=[(last - 2, "no such column: a"),
                                        (last, "no such column: b")])

    def test_rows_of_every_process_are_compared(self):
        differs = "SELECT file FROM pragma_database_list"
        for statements, line in ([differs, "SELECT 1"], 7), (["SELECT 1", differs], 8):
            sql = self.opened(2) + on("0.1", "SELECT 1") + on("1.1", *statements)
            result = self.compare(sql, "--segment-size=1M")
            self.assertEqual(result.returncode, 1)
            self.assertRegex(result.stderr, f"do not agree: 2q .* line {line} ")

    def test_checkpoint_beside_another_process_is_no_disagreement(self):
        execute("sqlite3", self.database, "PRAGMA journal_mode=WAL", check=True)
        self.figures(self.opened(2) + 20 * (
            on("0.1", "UPDATE t SET body = random() WHERE id = 1")
            + on("1.1", *["SELECT id FROM t WHERE id = 1"] * 50)
            + on("0.1", "PRAGMA wal_checkpoint(TRUNCATE)")))

    def test_process_ends_after_its_last_statement(self):
        figures = self.figures(START + "".join(
            opens(f"{i}.1", self.database) + on(f"{i}.1", "BEGIN EXCLUSIVE") for i in range(40)))
        self.assertEqual((figures["processes"], figures["processes_started"]), (1, 40))

    def test_no_more_than_128_processes_run_at_once(self):
        # The 129th replaces the idle first. The 130th, and the first when it is back, are guests.
        sql = self.opened(128) + closes("0.1")
        sql += "".join(opens(f"{i}.1", self.database) for i in (128, 129, 0))
        result = self.compare(sql + "".join(on(f"{i}.1", "SELECT 1") for i in range(130)))
        self.assertRegex(result.stdout,
                         "(?s)each of 129 processes.*up to 128 .*Over 128 .*rows agree")

    def test_report_has_no_optimum(self):
        page = self.folder / "report.html"
        self.figures(self.opened(2) + on("0.1", SCAN) + on("1.1", SCAN), "--html", page)
        self.assertIn("total memory", page.read_text())
        self.assertNotIn("Belady", page.read_text())


class Mapping(CompareTest):
    def test_mapped_row_has_a_time_and_no_counts(self):
        figures = self.figures(SCAN)
        mapped, pooled = figures["default_with_mmap"], figures["results"][1]
        self.assertEqual((mapped["hit_rate"], mapped["pages_read"], mapped["rows_agree"]),
                         (None, None, True))
        self.assertAlmostEqual(pooled["speed_vs_mmap"], mapped["seconds"] / pooled["seconds"],
                               delta=0.02 * pooled["speed_vs_mmap"] + 0.001)

    def test_page_that_several_connections_map_counts_once(self):
        size = self.database.stat().st_size
        recording = START + "".join(opens(i, self.database) + on(i, SCAN) for i in range(9))
        recording += "".join(closes(i) for i in range(9))
        for sql, options in (SCAN * 9, ["-c9"]), (recording, []):
            mapped = self.figures(sql, *options)["default_with_mmap"]
            self.assertGreater(mapped["total_memory_bytes"], size)
            self.assertLess(mapped["total_memory_bytes"], mapped["peak_memory_bytes"] - 7 * size)


LOGS = {
    "SQLAlchemy": "2026-01-05 10:00:00,123 INFO sqlalchemy.engine.Engine BEGIN (implicit)\n"
                  "2026-01-05 10:00:00,124 INFO sqlalchemy.engine.Engine SELECT t.id \nFROM t \n"
                  "WHERE t.id = ?\n"
                  "2026-01-05 10:00:00,124 INFO sqlalchemy.engine.Engine [generated in 0s] (1,)\n",
    "Rails": 'Started GET "/" for 127.0.0.1\n'
             '  T Load (0.1ms)  SELECT "t".* FROM "t" WHERE "t"."id" = ?  [["id", 1]]\n',
    "Rails in colour": '  \x1b[1m\x1b[36mT Load (0.1ms)\x1b[0m  \x1b[1m\x1b[34mSELECT 1\x1b[0m\n',
    "Django with a formatter": "DEBUG 10:00:00 utils (0.001) SELECT * FROM t; args=()\n",
    "Sequelize": "Executing (default): SELECT `id` FROM `t` WHERE `id` = 1;\n",
    "Prisma": "prisma:query SELECT `main`.`t`.`id` FROM `main`.`t` LIMIT ? OFFSET ?\n",
    "Hibernate": "Hibernate: select t1_0.id from t t1_0 where t1_0.id=?\n",
    "Hibernate, formatted": "Hibernate: \n    select\n        id \n    from\n        t \n",
    "Laravel": '[2026-01-05 10:00:00] local.INFO: select * from "t" where "id" = ? [1]\n',
    "GORM": "\n2026/01/05 10:00:00 /app/main.go:31\n[0.051ms] [rows:1] SELECT * FROM `t`\n",
    "TypeORM": 'query: SELECT "id" FROM "t" WHERE "id" = ? -- PARAMETERS: [1]\n',
    "JSON": '{"sql": "SELECT * FROM t WHERE id = ?", "bindings": [1]}\n',
    "an open quote": "INFO it's SELECT 1\nINFO SELECT 2\n",
    "no values": "SELECT * FROM t WHERE id = ?\n",
}


class Logs(CompareTest):
    def test_log_that_cannot_be_replayed_points_to_record(self):
        for name, log in LOGS.items():
            with self.subTest(name):
                result = self.compare(log * 3)
                self.assertIn("bufpool record", result.stdout + result.stderr)
                self.assertEqual(result.returncode, name != "Hibernate, formatted")

    def test_few_lines_of_a_log_among_sql_only_fail(self):
        result = self.compare(SCAN * 2 + LOGS["Sequelize"])
        self.assertRegex(result.stdout, "(?s)1 of 3 statements failed.*bufpool record.*rows agree")

    def test_missing_table_is_not_blamed_on_a_log(self):
        self.assertNotIn("record", self.compare("SELECT * FROM absent;").stderr)
