"""bufpool compare, on files in the format of `bufpool record`."""
from cli_support import execute
from compare_support import SCAN, START, CompareTest, closes, contents, expect, on, opens


class Recordings(CompareTest):
    def two(self):
        return START + opens("a", self.database) + opens("b", self.database)

    def test_each_connection_has_its_own_state(self):
        self.figures(self.two() + on("a", "BEGIN", "DELETE FROM t WHERE id > 0")
                     + on("b", expect("SELECT count(*) FROM t", 3000), "CREATE TEMP TABLE x(a)")
                     + on("a", "COMMIT", "CREATE TEMP TABLE x(a)")
                     + on("b", expect("SELECT count(*) FROM t", 1)))

    def test_default_pager_starts_cold_on_each_connection(self):
        pages = self.database.stat().st_size // 4096
        figures = self.figures(START + "".join(
            opens(1, self.database) + on(1, SCAN) + closes(1) for _ in range(5)))
        self.assertEqual((figures["connections"], figures["operations"]), (1, 5))
        stock, pooled = figures["results"]
        for row in (stock, figures["default_as_shipped"]):
            self.assertAlmostEqual(row["pages_read"], 5 * pages, delta=10)
        self.assertAlmostEqual(pooled["hit_rate"], 0.8, delta=0.02)

    def test_equal_memory_is_divided_among_the_most_that_are_open(self):
        pages = self.database.stat().st_size // 4096
        sql = self.two() + on("a", SCAN * 4) + closes("b") + closes("a")
        sql += "".join(opens(i, self.database) + closes(i) for i in range(9))
        self.assertGreater(self.pages_read(sql, "--size", "2M")[0], 3.9 * pages)
        self.assertLess(self.pages_read(sql, "--size", "3M")[0], 1.1 * pages)

    def test_connection_without_a_close_ends_with_its_last_statement(self):
        figures = self.figures(START + "".join(
            opens(f"1.{i}", self.database)
            + on(f"1.{i}", "BEGIN EXCLUSIVE", "SELECT * FROM t WHERE id = 1") for i in range(2000)))
        self.assertEqual((figures["connections"], figures["operations"]), (1, 4000))

    def test_statement_that_waited_for_a_lock_runs_once_it_is_free(self):
        sql = (self.two() + on("a", "BEGIN EXCLUSIVE") + on("b", "BEGIN IMMEDIATE")
               + on("a", "DELETE FROM t WHERE id > 0", "COMMIT")
               + on("b", "INSERT INTO t VALUES (1, 1)", "COMMIT")
               + on("a", expect("SELECT count(*) FROM t", 2)))
        for mode in ("DELETE", "WAL"):
            execute("sqlite3", self.database, f"PRAGMA journal_mode={mode}", check=True)
            self.figures(sql)

    def test_lock_that_is_never_freed_is_a_failure_and_not_a_wait(self):
        self.figures(self.two() + on("b", "PRAGMA busy_timeout=1000000000")
                     + on("a", "BEGIN IMMEDIATE") + on("b", "DELETE FROM t", "SELECT 1")
                     + on("a", "COMMIT"), failures=[(9, "database is locked")])

    def test_lock_that_only_a_smaller_cache_takes_is_no_disagreement(self):
        self.figures(self.two() + on("a", "BEGIN", "UPDATE t SET body = zeroblob(2000)")
                     + on("b", SCAN) + on("a", "COMMIT") + on("b", SCAN))

    def test_only_connections_that_use_the_database_are_replayed(self):
        other = self.folder / "data" / "other.db"
        before = contents(self.folder / "data")
        figures = self.figures(
            START + opens("o", other) + opens("m", "") + opens("j", "") + opens("a", self.database)
            + on("o", "DELETE FROM t") + on("m", "DELETE FROM t")
            + on("j", "CREATE TABLE t(a)", f"ATTACH '{self.database}' AS app",
                 "DELETE FROM app.t WHERE id = 1")
            + on("a", expect("SELECT count(*) FROM t", 2999)))
        self.assertEqual((figures["operations"], figures["skipped_statements"]), (5, 2))
        self.assertEqual(contents(self.folder / "data"), before)

    def test_copy_under_another_name_is_known_by_its_tables(self):
        sql = (START + opens(1, "/srv/app.db") + opens(2, "/srv/it''s.db")
               + on(1, *["SELECT * FROM sessions"] * 3) + on(2, SCAN))
        self.assertEqual(self.figures(sql)["recorded_database"], "/srv/it's.db")

    def test_user_chooses_between_databases_that_fit_equally(self):
        sql = START + opens(1, "/srv/a.db") + opens(2, "/srv/b.db") + on(1, SCAN) + on(2, SCAN * 2)
        self.assert_fails(self.compare(sql), 1, "--recorded with one of:\n  /srv/a.db\n  /srv/b.db")
        self.assert_fails(self.compare(sql, "--recorded", "/srv/c.db"), 1, "one of")
        self.assertEqual(self.figures(sql, "--recorded", "/srv/b.db")["operations"], 2)

    def test_text_that_looks_like_the_format_stays_text(self):
        self.figures(self.two() + on("a", expect("length(';\r\n-- bufpool: close a\n')", 23)))

    def test_statement_that_is_not_utf8_is_replayed_as_it_ran(self):
        self.figures((self.two() + on("a", expect("hex('é')", "'E9'"))).encode("latin-1"))

    def test_bad_recording_is_named_with_its_line(self):
        for sql, message in (
            ("-- bufpool: recording 2\n" + SCAN, ":1: .* only recordings of format 1"),
            (START + on("a", SCAN), ":3: the statement belongs to no open connection"),
            (self.two() + on("a") + closes("a") + SCAN, ":6: the statement belongs to no open"),
            (START + "-- bufpool: open a\n", ":2: expected a connection and its database's path"),
            (START + opens("a", "") + on("a", SCAN), " has no connection to a database file"),
            (self.two() + opens("m", "") + on("m", SCAN), " has no statement for "),
            (START, " has no SQL statement"),
        ):
            with self.subTest(message):
                self.assert_fails(self.compare(sql), 1, "workload.sql" + message)
        self.assert_fails(self.compare(self.two() + on("a", SCAN), "-c2"), 2, "its own connections")
