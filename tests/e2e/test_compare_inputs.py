"""bufpool compare, on the logs, dumps and other files that people have."""
import gzip
import json
import lzma
import random
import re

from cli_support import BUFPOOL, BUILD, execute
from compare_support import QUICK, SCAN, CompareTest, contents, expect

# Each works wherever it comes, and has words that could also start a statement.
STATEMENTS = [
    "SELECT * FROM t WHERE id = 1",
    "SELECT 1 UNION ALL SELECT 2 EXCEPT VALUES ( 3 )",
    "SELECT CASE WHEN id THEN 1 END FROM t LIMIT 1",
    "SELECT replace ( body , 'x' , ';' ) , 1 AS end FROM t LIMIT 1",
    "SELECT release , 2 * begin FROM ( SELECT 1 release , 2 AS begin ) ORDER BY release",
    "SELECT ( WITH c AS ( SELECT 1 ) SELECT * FROM c )",
    "select 'it''s;\nSELECT' , \"id\" , [body] from t limit 1",
    "WITH c ( n ) AS ( VALUES ( 1 ) ) , d AS ( SELECT 2 ) SELECT * FROM c , d",
    "WITH c AS ( SELECT 1 ) INSERT OR REPLACE INTO t SELECT 1 , 2 FROM c",
    "WITH c AS ( SELECT 1 ) DELETE FROM t WHERE id < 0",
    "INSERT INTO t ( id ) VALUES ( 1 ) ON CONFLICT ( id ) DO UPDATE SET body = 1",
    "INSERT INTO t DEFAULT VALUES",
    "INSERT OR ROLLBACK INTO t ( body ) WITH c AS ( SELECT 1 ) SELECT * FROM c",
    "REPLACE INTO t VALUES ( 2 , 2 )",
    "UPDATE t SET body = 2 WHERE id = 2",
    "VALUES ( 1 )",
    "EXPLAIN QUERY PLAN SELECT * FROM t",
    "PRAGMA foreign_keys = ON",
    "PRAGMA journal_mode = DELETE",
    "CREATE TABLE IF NOT EXISTS c ( a REFERENCES t ON DELETE CASCADE ON UPDATE SET NULL )",
    "CREATE VIEW IF NOT EXISTS v AS SELECT 1",
    "CREATE VIEW IF NOT EXISTS w AS WITH c AS ( SELECT 1 ) SELECT * FROM c",
    "CREATE TRIGGER IF NOT EXISTS g AFTER DELETE ON t BEGIN SELECT CASE 1 WHEN 1 THEN 1 END ;"
    " UPDATE t SET body = 1 WHERE 0 ; END",
    "DROP TRIGGER IF EXISTS g",
    "ANALYZE",
]
GROUPS = [[statement] for statement in STATEMENTS] + [
    ["BEGIN", "SAVEPOINT s", "ROLLBACK TO SAVEPOINT s", "RELEASE SAVEPOINT s", "COMMIT"],
    ["BEGIN IMMEDIATE", "END"],
    ["BEGIN TRANSACTION", "ROLLBACK"],
]


class Logs(CompareTest):
    def test_statements_are_found_however_they_are_ended_and_wrapped(self):
        chance = random.Random(1)
        for spaces, ends in (([" "], ["\n"]), (["\n"], ["\n"]), (["\n"], [";\n"]),
                             ([" ", "\n  ", " -- a;\n", " /* b\n*/ "], ["\n", ";", " -- c\n"])):
            statements = [each for group in chance.choices(GROUPS, k=400) for each in group]
            sql = "".join(re.sub(" ", lambda _, some=spaces: chance.choice(some), statement)
                          + chance.choice(ends) for statement in statements)
            with self.subTest(spaces=spaces, ends=ends):
                figures = self.figures("PRAGMA synchronous=OFF\n" + sql)
                self.assertEqual(figures["operations"], 1 + len(statements))

    def test_bad_line_of_a_log_takes_no_other_with_it(self):
        log = "SELECT * FROM t\nSELEC 1\nSELECT (1\nSELECT 1 FROM t WHERE\nSELECT 2\nSELECT 'cut"
        figures = self.figures(log, failures=[
            (2, 'near "SELEC": syntax error'), (3, "incomplete input"), (4, "incomplete input"),
            (6, 'unrecognized token: "\'cut"')])
        self.assertEqual(figures["operations"], 6)

    def test_djangos_log_is_read_as_it_is(self):
        log = "(0.001) SELECT * FROM t WHERE id = 1; args=(1, \"it's\"); alias=default\n"
        self.assertEqual(self.figures(log * 3)["operations"], 3)

    def test_djangos_migration_runs_once_although_two_loggers_give_it(self):
        create = 'CREATE TABLE "n" ("id" integer)'
        log = f"{create}; (params None)\n(0.000) {create}; args=None\n"
        log += "DROP TABLE n;; (params ())\n(0.000) DROP TABLE n;; args=()\n"
        self.assertEqual(self.figures(log)["operations"], 2)

    def test_djangos_transactions_end_whether_or_not_it_logs_commits(self):
        for ending in ([], ["COMMIT"]):
            statements = ["BEGIN", "DELETE FROM t WHERE id = (SELECT max(id) FROM t)", *ending] * 2
            log = "".join(f"(0.000) {each}; args=None\n" for each in statements)
            self.assertEqual(self.figures(log, "--connections", "2")["operations"], 6)

    def test_compressed_file_is_named_with_its_program(self):
        for program, packed in (("gzip", gzip.compress), ("xz", lzma.compress)):
            message = f" is compressed with {program}.*'{program} -dc'"
            self.assert_fails(self.compare(packed(SCAN.encode())), 1, "workload.sql" + message)
            self.database = self.folder / "dump"
            self.database.write_bytes(packed(b"CREATE TABLE t(body);"))
            self.assert_fails(self.compare(SCAN), 1, "dump" + message)

    def test_addresses_in_a_listing_are_no_disagreement(self):
        execute("sqlite3", self.database, "CREATE VIRTUAL TABLE f USING fts5(a)", check=True)
        self.figures("EXPLAIN SELECT * FROM f", "--rounds", "2")

    def test_query_that_writes_gets_a_fresh_copy_in_every_run(self):
        execute("sqlite3", self.database, "CREATE VIRTUAL TABLE f USING fts4(a);"
                "INSERT INTO f VALUES ('a'); INSERT INTO f VALUES ('b')", check=True)
        self.figures("SELECT optimize(f) FROM f LIMIT 1")

    def test_carriage_return_in_a_string_is_kept(self):
        self.figures(expect("length('a\r\nb')", 4))

    def test_commands_that_shape_output_do_nothing(self):
        target = self.folder / "out.txt"
        sql = (f".mode csv\n.head on\n# it's\nSELECT 1\n.timer on\n.print it's\n.output {target}\n"
               f"{SCAN}.once '|touch {target}'\n.tables\n.quit\nnonsense")
        self.assertEqual(self.figures(sql)["operations"], 2)
        self.assertFalse(target.exists())

    def test_parameters_take_the_values_that_were_set(self):
        self.figures(".param init\n.parameter set :a 1\n.param set :a 2+3\n.param set ?1 word\n"
                     ".param set @b \"'x y'\"\n" + expect("? || :a || @b", "'word5x y'"))

    def test_failures_are_counted_and_the_first_are_shown(self):
        sql = SCAN + "INSERT INTO t VALUES (1, 1);\n" + 'SELECT * FROM "a\x1bb";\n' * 6 + SCAN
        figures = self.figures(sql, failures=[
            (2, "UNIQUE constraint failed: t.id"),
            *((line, "no such table: a\x1bb") for line in range(3, 7))])
        self.assertEqual((figures["failed_statements"], figures["operations"]), (7, 9))
        output = self.compare(sql).stdout
        self.assertIn("7 of 9 statements failed, alike on every side. The first:\n"
                      "  line 2: UNIQUE constraint failed: t.id\n"
                      "  line 3: no such table: a?b\n", output)
        self.assertIn("most of them", output)

    def test_bufpools_own_tables_and_functions_are_absent_on_every_side(self):
        sql = SCAN + ("SELECT hits FROM bufpool_stats;\nSELECT bufpool_config('size', '1G');\n"
                      "PRAGMA function_list; PRAGMA module_list;")
        for options in [], ["--pcache-only"]:
            self.figures(sql, *options, failures=[(2, "no such table: bufpool_stats"),
                                                  (3, "no such function: bufpool_config")])

    def test_failing_on_one_side_or_in_another_way_is_a_disagreement(self):
        # The segmented copy has another name.
        for value in "json(iif(file LIKE '%segmented%', 'x', 1))", "json_extract(1, file)":
            result = self.compare(f"{SCAN}SELECT 1 FROM pragma_database_list WHERE NOT {value}",
                                  "--segment-size=1M")
            self.assertEqual(result.returncode, 1)
            self.assertRegex(result.stderr, "do not agree: 2q differs .* at line 2 of ")


class Databases(CompareTest):
    def dump(self):
        execute("sqlite3", self.database, "CREATE VIRTUAL TABLE f USING fts5(a);"
                "INSERT INTO f VALUES ('one;\ntwo'), (CAST(x'e9' AS TEXT));"
                "CREATE TRIGGER g AFTER DELETE ON t BEGIN\nSELECT 1;\nEND", check=True)
        dump = self.folder / "app.sql"
        execute("sqlite3", self.database, f".output {dump}", ".dump", check=True)
        return dump

    def test_dump_stands_for_its_database(self):
        self.database = self.dump()
        self.figures(expect("SELECT count(*) FROM t", 3000)
                     + expect("SELECT count(*) FROM f('two')", 1))

    def test_dump_may_start_with_the_warning_of_a_newer_shell(self):
        self.database = self.dump()
        self.database.write_bytes(b"/* WARNING: about SQLITE_DBCONFIG_DEFENSIVE */\n"
                                  + self.database.read_bytes())
        self.figures(SCAN)

    def test_schema_stands_for_an_empty_database(self):
        execute("sqlite3", self.database, "CREATE TABLE a(id INTEGER PRIMARY KEY AUTOINCREMENT);"
                "CREATE VIRTUAL TABLE f USING fts5(a); ANALYZE", check=True)
        schema = execute("sqlite3", self.database, ".schema", check=True).stdout
        self.database = self.folder / "schema.sql"
        self.database.write_text(schema)
        self.figures("INSERT INTO a DEFAULT VALUES; INSERT INTO f VALUES ('a');"
                     + expect("SELECT seq FROM sqlite_sequence", 1))

    def test_dump_can_come_through_a_pipe(self):
        self.database = "-"
        result = self.compare(SCAN, "--json", input="CREATE TABLE t(body)")
        self.assertEqual(json.loads(result.stdout)["failed_statements"], 0)

    def test_dump_that_is_incomplete_or_fails_is_refused(self):
        self.database = self.folder / "app.sql"
        for sql, message in (("BEGIN; CREATE TABLE t(body);", ": it ends without a COMMIT"),
                             ("BEGIN; ROLLBACK; -- due to errors", ": it ends without a COMMIT"),
                             ("CREATE TABLE t(body);\nDROP TABLE u;", ":2: no such table: u")):
            self.database.write_text(sql, encoding="utf-16")
            self.assert_fails(self.compare(SCAN), 1, "app.sql" + message)

    def test_dump_fills_a_new_database(self):
        sql = self.dump().read_bytes() + expect("SELECT count(*) FROM t", 3000).encode()
        (self.folder / "data" / "empty.db").touch()
        before = contents(self.folder / "data")
        for name, options in (("absent.db", []), ("empty.db", ["--segment-size", "1M"])):
            self.database = self.folder / "data" / name
            self.assertEqual(self.figures(sql, *options)["database_bytes"], 0)
        self.assertEqual(contents(self.folder / "data"), before)

    def test_new_database_is_announced_and_takes_the_workloads_page_size(self):
        self.database = self.folder / "typo.db"
        sql = "PRAGMA page_size=1024; CREATE TABLE t(a)"
        self.assertIn("typo.db does not exist", self.compare(sql).stdout)
        self.assertEqual(self.figures(sql)["page_size"], 1024)

    def test_attached_databases_are_fresh_copies_in_every_run(self):
        data = self.folder / "data"
        other, segmented = data / "it's ?.db", data / "segmented.db"
        other.write_bytes(self.database.read_bytes())
        execute(BUFPOOL, "convert", other, segmented, check=True)
        before = contents(data)
        sql = (f"ATTACH '{data}/it''s ?.db' AS o; ATTACH DATABASE \"{data}/new.db\" AS n;"
               f"ATTACH 'file://{data}/it%27s%20%3f.db?mode=rw' AS same; ATTACH ':memory:' AS m;"
               f"ATTACH '{self.database}' AS self; ATTACH '{segmented}' AS s;"
               "INSERT INTO o.t VALUES (-1, 1); DELETE FROM self.t; CREATE TABLE n.t(a);")
        for table, rows in (("same.t", 3001), ("main.t", 0), ("s.t", 3000)):
            sql += f"BEGIN; {expect(f'SELECT count(*) FROM {table}', rows)} COMMIT;"
        figures = self.figures(sql, "--rounds", "2", "--connections", "2")
        self.assertEqual(figures["other_databases"],
                         [str(other), str(data / "new.db"), str(segmented)])
        self.assert_fails(self.compare(sql, "--html", other), 2, "would be overwritten")
        self.assertEqual(contents(data), before)

    def test_attached_file_of_sql_is_no_database(self):
        self.assert_fails(self.compare(f"ATTACH '{self.folder}/workload.sql' AS other"), 1,
                          "workload.sql is not a database: it is SQL")

    def test_attached_database_shares_the_equal_memory(self):
        pages = self.database.stat().st_size // 4096
        sql = f"ATTACH '{self.database}' AS o;" + "SELECT count(body) FROM o.t;" * 4
        self.assertGreater(self.pages_read(sql, "--size", "2M")[0], 3.9 * pages)
        self.assertLess(self.pages_read(sql, "--size", "3M")[0], 1.1 * pages)


class Extensions(CompareTest):
    def test_functions_and_collations_reach_the_dump_and_every_connection(self):
        execute("cc", "-shared", "-fPIC", "-o", self.folder / "sample.so",
                "tests/e2e/programs/sample_extension.c", check=True)
        self.database = self.folder / "app.sql"
        self.database.write_text("CREATE TABLE t(a COLLATE backwards UNIQUE);"
                                 "INSERT INTO t VALUES ('a'), ('b');")
        sql = f"BEGIN; {expect('SELECT twice(2) || min(a) FROM t', repr('4b'))} COMMIT;" * 2
        result = self.compare(sql, "--json", "-c2", "--load", "sample", "--load",
                              f"{self.folder}/sample.so:add_collation", cwd=self.folder)
        self.assertEqual((result.stderr, json.loads(result.stdout)["failures"]), ("", []))

    def test_extension_that_is_there_is_not_called_absent(self):
        for name, source in (("lacking", "int absent(void); int f(void) { return absent(); }"),
                             ("plain", "int f;")):
            execute("cc", "-shared", "-fPIC", "-o", self.folder / f"{name}.so", "-xc", "-",
                    input=source, check=True)
        for name in "lacking", "lacking.so", "./lacking.so", "plain:absent", "plain.so:absent":
            self.assert_fails(self.compare(SCAN, "--load", name, cwd=self.folder), 1,
                              "undefined symbol: absent")

    def test_extension_that_cannot_be_used_is_named(self):
        self.assert_fails(self.compare(SCAN, "--load", "absent"), 1, "--load absent: .*No such")
        self.assert_fails(self.compare(SCAN, "--load", BUILD / "libbufpool.so"), 1, "is bufpool")
        self.assert_fails(execute(BUFPOOL, "compare", "zipf", "--load", "x", *QUICK), 2, "built-in")
