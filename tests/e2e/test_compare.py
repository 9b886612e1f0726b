"""bufpool compare, on users' files."""
import contextlib
import json
import os
import pty
import signal
import sqlite3
import statistics
import subprocess
import threading
import time

from cli_support import BUFPOOL, execute
from compare_support import QUICK, SCAN, CompareTest, contents

FOREVER = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i FROM n) SELECT count(*) FROM n;"


class Figures(CompareTest):
    def test_table_is_aligned_and_has_a_row_for_each_policy(self):
        output = self.compare(SCAN, "--policy", "lru-k:k=3,history=0,clock").stdout
        rows = output.split("\n\n")[1].splitlines()
        self.assertRegex(rows[0], "policy +hit rate +pages read .* time .* peak memory")
        self.assertEqual([row.split("  ")[0] for row in rows[1:]],
                         ["default (as shipped)", "default (equal memory)", "default (mmap_size)",
                          "lru-k:k=3,history=0", "clock"])
        self.assertEqual(len({len(row) for row in rows}), 1)
        self.assertTrue(output.endswith("The rows agree.\n"))

    def test_every_policy_is_compared_unless_some_are_named(self):
        result = execute(BUFPOOL, "compare", "zipf", "--database-size=1M", "--operations=9",
                         "--rounds=1")
        names = [row.split()[0] for row in result.stdout.split("\n\n")[1].splitlines()[4:]]
        self.assertEqual(names[:7], ["2q", "2q-simple", "lru-k", "clock", "lru", "auto", "lru-2"])
        for command in ("compare", "run", "trace"):
            self.assertIn(",".join(names), execute(BUFPOOL, command, "--help").stdout)

    def test_pool_that_holds_the_database_reads_each_page_once(self):
        pages = self.database.stat().st_size // 4096
        figures = self.figures(SCAN * 4, "--connections", "4")
        stock, pooled = figures["results"]
        self.assertAlmostEqual(stock["pages_read"], 4 * pages, delta=8)
        self.assertAlmostEqual(pooled["pages_read"], pages, delta=2)
        for row in (stock, pooled):
            self.assertAlmostEqual(row["hit_rate"], 1 - row["pages_read"] / figures["requests"], 5)

    def test_overflow_pages_count_whether_or_not_they_pass_through_the_page_cache(self):
        self.database = self.folder / "values.db"
        with contextlib.closing(sqlite3.connect(self.database)) as db:
            db.execute("CREATE TABLE t(body)")
            db.executemany("INSERT INTO t VALUES (?)", [("x" * 100_000,)] * 20)
            db.commit()
        pages = self.database.stat().st_size // 4096
        for options in ([], ["--pcache-only"], ["--segment-size", "1M"]):
            with self.subTest(options):
                figures = self.figures(SCAN, *options)
                self.assertAlmostEqual(figures["requests"], pages, delta=5)
                for row in figures["results"]:
                    self.assertAlmostEqual(row["pages_read"], pages, delta=2)
                    self.assertAlmostEqual(row["hit_rate"], 0, delta=0.02)
        figures = self.figures(SCAN * 4)
        self.assertAlmostEqual(figures["requests"], 4 * pages, delta=20)
        self.assertAlmostEqual(figures["results"][1]["hit_rate"], 0.75, delta=0.01)

    def test_connections_divide_the_default_pagers_memory(self):
        pages = self.database.stat().st_size // 4096
        self.assertLess(self.pages_read(SCAN * 4, "--size", "2M")[0], 1.1 * pages)
        self.assertGreater(self.pages_read(SCAN * 4, "--size", "2M", "-c", "2")[0], 3.9 * pages)

    def test_default_pager_as_shipped_has_two_megabytes_for_each_connection(self):
        execute("sqlite3", self.database, "INSERT INTO t SELECT NULL, body FROM t", check=True)
        pages = self.database.stat().st_size // 4096
        figures = self.figures(SCAN * 4)
        self.assertGreater(figures["default_as_shipped"]["pages_read"], 3.9 * pages)
        self.assertLess(figures["results"][0]["pages_read"], 1.1 * pages)
        figures = self.figures("SELECT count(body) FROM t WHERE id < 3000;" * 8, "-c4", "-s1M")
        self.assertLess(figures["default_as_shipped"]["pages_read"], 2.1 * pages)
        self.assertGreater(figures["results"][0]["pages_read"], 3.9 * pages)

    def test_speeds_and_noise_follow_from_the_rounds(self):
        figures = self.figures(SCAN * 20, "--rounds", "3", "--size", "256K")
        shipped, equal = figures["default_as_shipped"], figures["results"][0]
        for row in (shipped, *figures["results"]):
            ours = row["round_seconds"]
            self.assertEqual(row["seconds"], statistics.median(ours))
            for other, suffix in ((equal, ""), (shipped, "_vs_shipped")):
                theirs = other["round_seconds"]
                speed = statistics.median(their / our for their, our in zip(theirs, ours))
                self.assertAlmostEqual(row["speed" + suffix] / speed, 1, delta=0.05)
                gap = max(min(ours) - max(theirs), min(theirs) - max(ours))
                if gap != 0 and not 0.02 < abs(speed - 1) < 0.04:  # clear of rounding
                    self.assertEqual(row["within_noise" + suffix], gap < 0 or abs(speed - 1) < 0.03)
        self.assertIsNone(self.figures(SCAN)["results"][1]["within_noise"])

    def test_workload_cannot_give_itself_more_memory(self):
        greedy = "PRAGMA cache_size=100000; PRAGMA mmap_size=1000000000;"
        self.assertEqual(self.pages_read(greedy + SCAN * 3, "--size", "256K")[0],
                         self.pages_read(SCAN * 3, "--size", "256K")[0])

    def test_page_cache_alone_shares_nothing_between_connections(self):
        stock, pooled = self.pages_read(SCAN * 4, "--connections", "4", "--pcache-only")
        self.assertEqual(stock, pooled)

    def test_page_cache_alone_applies_the_policy(self):
        stock, lru, two_queues = self.pages_read(SCAN * 20, "--size", "1M", "--pcache-only",
                                                 "--policy", "lru,2q")
        self.assertAlmostEqual(lru / stock, 1, delta=0.02)
        self.assertLess(two_queues, 0.7 * stock)

    def test_rows_that_differ_are_a_failure_with_their_line(self):
        result = self.compare(SCAN + "\n-- differs\nSELECT file FROM pragma_database_list;",
                              "--json", "--segment-size=1M")
        self.assertEqual(result.returncode, 1)
        self.assertRegex(result.stderr, "do not agree: 2q differs .* at line 4 of ")
        self.assertFalse(json.loads(result.stdout)["rows_agree"])

    def test_chance_and_the_clock_do_not_make_rows_differ(self):
        sql = "SELECT random(), randomblob(9), julianday('now'), * FROM pragma_database_list"
        self.assertTrue(self.figures(sql, "--rounds", "2")["rows_agree"])

    def test_transaction_stays_on_its_connection(self):
        sql = "BEGIN; DELETE FROM t WHERE id < 9; INSERT INTO t VALUES (1, 1); COMMIT;" * 3
        self.assertEqual(self.figures(sql, "--connections", "3")["operations"], 12)

    def test_file_names_stay_text(self):
        self.database = self.database.rename(self.folder / '<script>"\\?%41é.db')
        report = self.folder / "report.html"
        self.assertEqual(self.figures(SCAN * 3, "--html", report)["database"], str(self.database))
        self.assertIn("<svg", report.read_text())
        self.assertNotIn('<script>"', report.read_text())

    def test_file_names_cannot_steer_the_terminal(self):
        self.database = self.database.rename(self.folder / "a\x1b[2J\x9b.db")
        self.assertIn("a?[2J??.db\n", self.compare(SCAN).stdout)
        self.database.write_text("no database")
        self.assert_fails(self.compare(SCAN), 1, r"a\?\[2J\?\?\.db is not a database")

    def test_report_can_go_with_the_page_cache_alone(self):
        self.figures(SCAN * 3, "--pcache-only", "--html", self.folder / "report.html")
        self.assertIn("<svg", (self.folder / "report.html").read_text())

    def test_refuses_to_measure_the_default_pager_inside_the_pool(self):
        self.assert_fails(execute(BUFPOOL, "run", *self.command(SCAN)), 1, "inside `bufpool run`")

    def test_progress_shows_on_a_terminal(self):
        ours, theirs = pty.openpty()
        subprocess.run(self.command(SCAN), stdout=subprocess.DEVNULL, stderr=theirs, check=True)
        os.close(theirs)
        self.assertRegex(os.read(ours, 4096), rb"\r\[[# ]+\] +\d+% default")
        os.close(ours)

    def test_real_database_with_a_small_pool(self):
        self.database = "/usr/share/proj/proj.db"
        sql = "".join(f"SELECT * FROM crs_view WHERE auth_name = 'EPSG' AND code = '{code}';\n"
                      f"SELECT * FROM usage WHERE object_table_name = 'projected_crs'"
                      f" AND object_auth_name = 'EPSG' AND object_code = {code};\n"
                      for code in range(2000, 32000, 97))
        sql += "SELECT count(*), max(name) FROM extent; SELECT max(alt_name) FROM alias_name;"
        figures = self.figures(sql * 2, "--size", "1M", "--policy", "2q,auto", "-c", "4")
        self.assertTrue(figures["rows_agree"])
        stock, *pooled = figures["results"]
        for row in pooled:
            self.assertGreater(row["hit_rate"], stock["hit_rate"])


class UsersDatabase(CompareTest):
    # It fails unless every run starts from the same rows.
    WRITES = "INSERT INTO t VALUES (-1, 1); DELETE FROM t WHERE id > 9; VACUUM;" + SCAN

    def assert_untouched(self, sql):
        before = contents(self.folder / "data")
        figures = self.figures(sql, "--rounds", "2")
        self.assertEqual(contents(self.folder / "data"), before)
        return figures

    def test_writing_workload_changes_nothing(self):
        self.assert_untouched(self.WRITES)

    def test_closed_wal_database_gains_no_files(self):
        execute("sqlite3", self.database, "PRAGMA journal_mode=WAL")
        self.assert_untouched(SCAN)

    def test_commits_in_an_open_wal_are_seen_and_left_there(self):
        with subprocess.Popen(["sqlite3", self.database], stdin=subprocess.PIPE, text=True,
                              stdout=subprocess.PIPE) as shell:
            shell.stdin.write("PRAGMA journal_mode=WAL; CREATE TABLE late(a); SELECT 1;\n")
            shell.stdin.flush()
            self.assertEqual([shell.stdout.readline() for _ in range(2)], ["wal\n", "1\n"])
            self.assert_untouched("SELECT * FROM late;")

    def test_hot_journal_is_applied_only_to_the_copy(self):
        script = ("import os, sqlite3, sys; db = sqlite3.connect(sys.argv[1])\n"
                  "db.executescript('PRAGMA cache_size=5; BEGIN; UPDATE t SET body = 0')\n"
                  "os._exit(0)")
        execute("/usr/bin/python3", "-c", script, self.database)
        self.assertTrue((self.folder / "data" / "app.db-journal").exists())
        self.assert_untouched("CREATE TABLE old(a CHECK (a != 0));"
                              "INSERT INTO old SELECT body FROM t")

    def test_database_that_is_being_written_is_copied_whole(self):
        stop = threading.Event()

        def write():
            with contextlib.closing(sqlite3.connect(self.database)) as db:
                while not stop.is_set():
                    db.executescript("PRAGMA synchronous=OFF; UPDATE t SET body = body + 1")

        execute("sqlite3", self.database, "PRAGMA journal_mode=WAL")
        writer = threading.Thread(target=write)
        writer.start()
        self.addCleanup(writer.join)
        self.addCleanup(stop.set)
        self.figures("CREATE TABLE one(a CHECK (a = 1));"
                     "INSERT INTO one SELECT count(DISTINCT body) FROM t")

    def test_segmented_database_is_compared_with_its_plain_copy(self):
        plain = self.figures(self.WRITES)
        segmented = self.folder / "data" / "segmented.db"
        execute(BUFPOOL, "convert", self.database, segmented, "--segment-size", "128K", check=True)
        self.database = segmented
        figures = self.assert_untouched(self.WRITES)
        self.assertEqual((figures["layout"], figures["requests"]), ("segmented", plain["requests"]))

    def test_missing_segment_is_named(self):
        segmented = self.folder / "segmented.db"
        execute(BUFPOOL, "convert", self.database, segmented, "--segment-size", "128K", check=True)
        lost = sorted(segmented.glob("[0-9]*"))[2]
        lost.unlink()
        self.database = segmented
        self.assert_fails(self.compare(SCAN), 1, f"/{lost.name}\\b")

    def test_workload_cannot_reach_other_files(self):
        before = contents(self.folder / "data")
        for sql in (f"ATTACH '{self.database}' || '' AS o; DELETE FROM o.t",
                    f"VACUUM INTO '{self.database}.new'"):
            self.assert_fails(self.compare(sql), 1, ":1: a workload cannot attach or write another")
        self.assert_fails(self.compare(SCAN, "--html", self.database), 2, "would be overwritten")
        self.assertEqual(contents(self.folder / "data"), before)

    def test_report_replaces_no_file_of_the_database(self):
        segmented = self.folder / "data" / "segmented.db"
        execute(BUFPOOL, "convert", self.database, segmented, check=True)
        wal = self.folder / "data" / "app.db-wal"
        wal.touch()
        for self.database, part in ((self.database, wal), (segmented, segmented / "manifest")):
            self.assert_fails(self.compare(SCAN, "--html", part), 2, "would be overwritten")

    def test_copies_are_removed_after_success_failure_and_a_signal(self):
        scratch = self.folder / "scratch ?%41"
        scratch.mkdir()
        for sql, status in ((SCAN, 0), ("nonsense", 1)):
            result = self.compare(sql, "--segment-size", "1M", environment={"TMPDIR": str(scratch)})
            self.assertEqual(result.returncode, status)
        with subprocess.Popen(self.command(FOREVER), env={"TMPDIR": scratch}) as command:
            while command.poll() is None and not list(scratch.glob("*/work.db")):
                time.sleep(0.01)
            command.terminate()
        self.assertEqual(command.returncode, -signal.SIGTERM)
        self.assertEqual(list(scratch.iterdir()), [])


class Input(CompareTest):
    def test_every_form_of_a_workload_gives_the_same_result(self):
        # The CHECK fails unless the literal arrives exactly.
        clean = ("CREATE TABLE e(a CHECK (a = char(233, 10, 128512)));\n"
                 "INSERT INTO e VALUES ('é\n😀');\n" + SCAN)
        commented = "-- it's; one\n/* two;\n*/;;" + clean + "-- three"
        forms = [commented, clean.rstrip(";\n"), "\ufeff" + clean, clean + "\x1a",
                 commented.replace("\n", "\r\n"), commented.replace("\n", "\r")]
        forms += [(mark + clean).encode(encoding) for mark in ("", "\ufeff")
                  for encoding in ("utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")]
        expected = self.figures(clean)["requests"]
        for form in forms:
            with self.subTest(form):
                figures = self.figures(form)
                self.assertEqual((figures["operations"], figures["requests"]), (3, expected))

    def test_workload_can_come_from_standard_input(self):
        result = execute(BUFPOOL, "compare", self.database, "-", *QUICK, "--json",
                         input="SELECT * FROM t WHERE id = 1;" * 5000)
        self.assertEqual(json.loads(result.stdout)["operations"], 5000)

    def test_bad_workload_is_named_with_its_line(self):
        for sql, message in (
            ("/* one\ntwo */\nSELECT * FROM absent;", ":3: no such table: absent"),
            ("\nSELECT id\nFROM t\nWHERE WHERE;", ':4: near "WHERE": syntax error'),
            ("\r\n\r\nINSERT INTO t VALUES (1, 1)".encode("utf-16"), ":3: UNIQUE constraint"),
            (SCAN + ".shell touch x\n", ":2: .shell is a command of the sqlite3 shell that"),
            ("SELECT 1\n.import x t", ":2: .import is a command"),
            (SCAN + ".load x", ":2: .* with --load"),
            (SCAN + ".read x", ":2: .* join the files"),
            (SCAN + "SELECT 'a\n" + SCAN, ":2: a ' is never closed"),
            ("SELECT * FROM t WHERE id = ?", ":1: the statement has a parameter"),
            ("\nSELECT 'é'".encode("latin-1"), ":2: byte 0xE9 is not UTF-8"),
            (SCAN + "\0" + SCAN, ":2: byte 0x00 is not UTF-8"),
            (SCAN.encode("utf-16") + b"\x00\xd8", ":2: not valid UTF-16LE"),
            (SCAN + "SELECT\xa01;", ":2: a no-break space"),
            (SCAN + "\x1b[1mSELECT\x1b[0m 1;", ":2: the text has a terminal's colour codes"),
            (SCAN + "SELECT \x1b[1m1;\n" + SCAN, ":2: the text has a terminal's colour codes"),
            ("", " has no SQL statement"),
            ("-- nothing\n;", " has no SQL statement"),
            (self.database.read_bytes(), " is a database, not a file of SQL"),
        ):
            with self.subTest(message):
                self.assert_fails(self.compare(sql), 1, "workload.sql" + message)

    def test_workload_over_the_limit_is_refused(self):
        command = self.command(SCAN)
        os.truncate(command[3], 2**32 + 1)
        self.assert_fails(execute(*command), 1, "limit of 4 GiB")

    def test_missing_or_foreign_file_is_named(self):
        self.assert_fails(execute(BUFPOOL, "compare", self.database, "absent.sql", *QUICK), 1,
                          "absent.sql: No such file")
        damaged = self.folder / "damaged.db"
        damaged.write_bytes(self.database.read_bytes()[:100] + b"\xff" * 9000)
        for self.database, message in ((self.folder / "absent.db", "absent.db: No such file"),
                                       ("Makefile", "Makefile is not a database"),
                                       (self.folder / "data", "not a segmented database"),
                                       (damaged, "damaged.db: it is cut short")):
            with self.subTest(message):
                self.assert_fails(self.compare(SCAN), 1, message)
        self.assertFalse((self.folder / "absent.db").exists())

    def test_bad_option_is_named(self):
        for option, value, message in (("--policy", "2q,mru", "'mru'"), ("--size", "1K", "128K"),
                                       ("--size", "lots", "'lots'"), ("--connections", "0", "'0'"),
                                       ("--segment-size", "3", "segment"),
                                       ("--recorded", "/a.db", "only for a workload from"),
                                       ("--database-size", "9M", "only for a built-in")):
            with self.subTest(value):
                self.assert_fails(self.compare(SCAN, option, value), 2, f"{option}.*{message}")
