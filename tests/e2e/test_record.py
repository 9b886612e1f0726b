"""bufpool record."""
import contextlib
import json
import os
import random
import re
import resource
import shutil
import sqlite3
import struct
import sys

from cli_support import BUFPOOL, CommandTest, execute

PRELUDE = """import os, sqlite3, sys, threading
def connect(timeout=60):
    return sqlite3.connect(sys.argv[1], isolation_level=None, timeout=timeout)
"""
# Each worker's numbers depend on the others', so only the true order gives the same table.
WORKERS = """
def work(name):
    db = connect()
    db.execute("PRAGMA synchronous=OFF")
    for turn in range(40):
        if turn % 2:
            db.execute("BEGIN IMMEDIATE")
        db.execute("INSERT INTO log(name, seen) SELECT ?, count(*) FROM log", (name,))
        if turn % 2:
            db.execute("COMMIT")
        db.execute("SELECT body FROM t WHERE id = :id", {"id": turn * 70}).fetchall()
    db.close()
connect().execute("CREATE TABLE log(id INTEGER PRIMARY KEY, name, seen)")
child = os.fork()
threads = [threading.Thread(target=work, args=(f"{child > 0} {i}",)) for i in range(2)]
[thread.start() for thread in threads]
[thread.join() for thread in threads]
os.wait() if child else os._exit(0)
"""


def contents(path, table):
    """Exactly: text as its bytes, and floats as theirs."""
    with contextlib.closing(sqlite3.connect(path)) as db:
        db.text_factory = lambda raw: ("text", raw)
        return [tuple(struct.pack("d", value) + b"real" if isinstance(value, float) else value
                      for value in row) for row in db.execute(f"SELECT * FROM {table}")]


class Record(CommandTest):
    def setUp(self):
        super().setUp()
        self.output = self.folder / "workload.sql"
        self.before = self.folder / "before.db"

    def record(self, *program, **options):
        shutil.copy(self.database, self.before)
        return execute(BUFPOOL, "record", "-o", self.output, "--", *program, **options)

    def python(self, script):
        (self.folder / "app.py").write_text(PRELUDE + script)
        return sys.executable, self.folder / "app.py", self.database

    def statements(self):
        return [line for line in self.output.read_text().splitlines() if not line.startswith("--")]

    def replay(self, *tables):
        """In the file's order and with no waiting, so any lock that is in the way fails it."""
        connections = {}
        parts = re.split(r"(?m)^-- bufpool: (\w+) (\S+).*\n", self.output.read_bytes().decode())
        for verb, name, sql in zip(parts[1::3], parts[2::3], parts[3::3]):
            if verb == "open":
                self.assertNotIn(name, connections)
                connections[name] = sqlite3.connect(self.before, isolation_level=None, timeout=0)
                self.addCleanup(connections[name].close)
            elif verb == "close":
                connections[name].close()
            statement = ""
            for piece in sql.split(";\n")[:-1]:
                statement += piece + ";\n"
                if sqlite3.complete_statement(statement):
                    connections[name].execute(statement).fetchall()
                    statement = ""
            self.assertEqual(statement, "")
        for table in tables:
            self.assertEqual(contents(self.before, table), contents(self.database, table))

    def test_the_format(self):
        self.assert_prints(self.record(*self.python("""
first, second, unused = connect(), sqlite3.connect(":memory:"), connect()
print(first.execute("/* a */ SELECT ?, ?, ?, ?, ? -- b", (1, 0.1, "it's", b"\\1", None)).fetchone())
first.execute("SELECT 2;")
second.execute("SELECT 3")
first.close()
os._exit(0)""")), "(1, 0.1, \"it's\", b'\\x01', None)\n")
        text = self.output.read_text()
        first, second = re.findall(r"open ([0-9A-Za-z._-]+) ", text)
        self.assertEqual(text, f"""-- bufpool: recording 1
-- bufpool: open {first} '{self.database}'
-- bufpool: connection {first}
SELECT 1, 0.1, 'it''s', x'01', NULL;
SELECT 2;
-- bufpool: open {second} ''
-- bufpool: connection {second}
SELECT 3;
-- bufpool: close {first}
""")

    def compare(self):
        result = execute(BUFPOOL, "compare", self.before, self.output, "--json", "--rounds=1",
                         "--policy=auto")
        self.assertEqual(result.returncode, 0, result.stderr)
        report = json.loads(result.stdout)
        return [report[name] for name in ("operations", "failed_statements", "skipped_statements")]

    def test_compare_replays_a_program_with_several_connections(self):
        self.assert_prints(self.record(*self.python(
            'connect().execute("PRAGMA journal_mode=WAL")' + WORKERS)), "")
        self.assertEqual(self.compare(), [2 + 4 * (1 + 40 * 3), 0, 0])

    def test_compare_replays_the_shell(self):
        script = """.mode csv
            CREATE TABLE notes(body CHECK (length(body) = 20));
            CREATE TRIGGER keep AFTER DELETE ON t BEGIN
                INSERT INTO notes VALUES ('a;
-- bufpool: close');
            END;
            DELETE FROM t WHERE id < 5; SELECT count(*) -- of notes
            FROM notes"""
        self.assert_prints(self.record("sqlite3", self.database, input=script), "5\n")
        self.assertEqual(self.compare(), [4, 0, 0])

    def test_values_are_exact(self):
        chance = random.Random(1)
        values = [0, -1, 2**63 - 1, -2**63, 0.0, -0.0, 0.1 + 0.2, 1e15, 5.0, 5e-324, 1e999, -1e999,
                  sys.float_info.max, sys.float_info.min, "", "'';\n.quit\r\n", "a\0~b\0",
                  "\0" * 2000, "é\U0001f600", b"", b"\0", bytes(9000), bytes(range(256)), None,
                  "?1 :a"]
        values += [struct.unpack("d", chance.randbytes(8))[0] for _ in range(1000)]
        values += [chance.uniform(-1, 1) * 10 ** chance.uniform(-10, 19) for _ in range(3000)]
        values += [round(chance.uniform(0, 9999), chance.randrange(7)) for _ in range(3000)]
        for encoding, more in (("UTF-8", ["".join(map(chr, range(128)))]), ("UTF-16", [])):
            with self.subTest(encoding):
                self.database.write_bytes(b"")
                self.assert_prints(self.record(*self.python(f"""from math import inf, nan
db = connect()
db.executescript("PRAGMA encoding='{encoding}'; CREATE TABLE v(x); BEGIN")
db.executemany("INSERT INTO v VALUES (?)", [(value,) for value in {values + more!r}])
db.execute("COMMIT")""")), "")
                self.replay("v")

    def test_text_that_is_not_utf8(self):
        (self.folder / "rows").write_bytes(b"\xff'\xc3\n")
        self.assert_prints(self.record("sqlite3", self.database, "CREATE TABLE v(x)",
                                       ".import rows v", cwd=self.folder), "")
        self.replay("v")
        self.assertEqual(contents(self.before, "v"), [(("text", b"\xff'\xc3"),)])

    def test_parameters_are_found_as_sqlite_finds_them(self):
        self.assert_prints(self.record(*self.python(r"""
db = connect()
db.execute("CREATE TABLE v([?], `:a`, \"@b\", d$e) /* ? is open")
db.execute("INSERT INTO v VALUES (?2, ?, 5-?1, '?''?' /* ? */ || ?1)", (-3, "b", 2.5))
db.execute("INSERT INTO v SELECT:a, $b::c(d'e), @é, :a -- ?\n-- bufpool: close x\nLIMIT:n;--",
           {"a": b"1", "b::c(d'e)": 2, "é": -3.5, "n": 1})
db.execute("INSERT INTO v SELECT?AND 1, ?'alias', 3, 4", (7, "text"))
db.execute("INSERT INTO v SELECT id, -id, 0, 0 FROM t ORDER BY ?, ?, 1 LIMIT 3", (2, 9))""")), "")
        self.replay("v")

    def test_only_the_programs_own_statements_are_recorded(self):
        script = ["CREATE TABLE log(x);", "CREATE VIRTUAL TABLE words USING fts5(body);",
                  "CREATE VIRTUAL TABLE old USING fts4(body);",
                  "CREATE VIRTUAL TABLE boxes USING rtree(id, low, high);",
                  "CREATE TRIGGER copy AFTER DELETE ON t BEGIN INSERT INTO log VALUES (1); END;",
                  "DELETE FROM t WHERE id < 3;", "ANALYZE;", "VACUUM;",
                  "INSERT INTO words VALUES ('one two');", "INSERT INTO old VALUES ('one two');",
                  "INSERT INTO boxes VALUES (1, 2, 3);", "SELECT * FROM words('two');",
                  "SELECT * FROM 'main'.'log';", "SELECT * FROM pragma_table_info('t');"]
        self.assert_prints(self.record(*self.python(f"""
for statement in {script}:
    connect().execute(statement).fetchall()""")), "")
        self.assertEqual(self.statements(), script)
        self.replay("log", "words", "old", "boxes")

    def test_a_statement_that_is_prepared_again_is_recorded_once(self):
        self.assert_prints(self.record(*self.python("""
db = connect()
db.execute("INSERT INTO t(body) VALUES (?)", (1,))
connect().execute("CREATE TABLE other(x)")
db.execute("INSERT INTO t(body) VALUES (?)", (2,))""")), "")
        self.replay("t")

    def test_threads_and_processes_are_recorded_in_the_order_of_their_writes(self):
        self.assert_prints(self.record(*self.python(
            'connect().execute("PRAGMA journal_mode=WAL")' + WORKERS)), "")
        self.replay("log")
        self.assertEqual(len(contents(self.before, "log")), 160)

    def test_a_statement_that_met_a_lock_is_left_out(self):
        for mode, obstacle in (("WAL", "BEGIN IMMEDIATE"), ("DELETE", "BEGIN IMMEDIATE"),
                               ("DELETE", "BEGIN; SELECT 1 FROM t LIMIT 1")):
            with self.subTest(mode=mode, obstacle=obstacle):
                self.assert_prints(self.record(*self.python(f"""
holder, db = connect(), connect(timeout=0)
holder.executescript("PRAGMA journal_mode={mode}; {obstacle}")
try:
    db.execute("INSERT INTO t(body) VALUES (1)")
except sqlite3.OperationalError:
    holder.execute("COMMIT")
    db.execute("INSERT INTO t(body) VALUES (2)")""")), "")
                self.assertNotIn("INSERT INTO t(body) VALUES (1);", self.statements())
                self.replay("t")

    def test_a_statement_that_is_stepped_again_after_a_lock_is_recorded_once(self):
        self.assert_prints(self.record(*self.python("""from ctypes import CDLL, byref, c_void_p
sqlite, db, insert, holder = CDLL("libsqlite3.so.0"), c_void_p(), c_void_p(), connect()
sqlite.sqlite3_open(sys.argv[1].encode(), byref(db))
sqlite.sqlite3_prepare_v2(db, b"INSERT INTO t(body) VALUES (1)", -1, byref(insert), None)
holder.execute("BEGIN IMMEDIATE")
print(sqlite.sqlite3_step(insert))
holder.execute("COMMIT")
print(sqlite.sqlite3_step(insert), flush=True)
os._exit(0)""")), "5\n101\n")
        self.assertEqual(self.statements(),
                         ["BEGIN IMMEDIATE;", "COMMIT;", "INSERT INTO t(body) VALUES (1);"])

    def test_an_inherited_connection_is_another_in_the_child(self):
        self.assert_prints(self.record(*self.python("""
db = connect()
db.execute("SELECT 1")
if os.fork() == 0:
    db.execute("SELECT 2")
    db.close()
    os._exit(0)
os.wait()
db.execute("SELECT 3")""")), "")
        self.assertEqual(self.output.read_text().count("-- bufpool: open"), 2)
        self.replay()

    def test_the_programs_own_hook_works_and_the_gap_is_reported(self):
        result = self.record(*self.python("""
db = connect()
db.execute("SELECT 1")
db.set_trace_callback(print)
db.execute("SELECT 2")
db.close()
sys.exit(5)"""))
        self.assertEqual((result.returncode, result.stdout), (5, "SELECT 2\n"))
        self.assertIn("its own trace hook on 1 connection,", result.stderr)
        self.assertEqual(self.statements(), ["SELECT 1;"])

    def test_the_program_is_never_handed_our_hooks_argument(self):
        """sqlite3_trace returns the former one, which a caller may take for its own and free."""
        self.assertEqual(self.record(*self.python("""import ctypes as c
lib, db = c.CDLL("libsqlite3.so.0"), c.c_void_p()
lib.sqlite3_trace.restype = c.c_void_p
print(lib.sqlite3_open(b":memory:", c.byref(db)), lib.sqlite3_trace(db, None, None))""")).stdout,
                         "0 None\n")

    def test_a_program_may_replace_every_function(self):
        result = self.record(*self.python("""
db = connect()
for name, count in db.execute("SELECT name, narg FROM pragma_function_list").fetchall():
    db.create_function(name, count, int)
print(*db.execute("SELECT 2").fetchone())
db.close()"""), environment={"MALLOC_PERTURB_": "85",
                             "GLIBC_TUNABLES": "glibc.malloc.tcache_count=0"})
        self.assertEqual((result.returncode, result.stdout), (0, "2\n"))
        self.assertIn("afterwards is not recorded", result.stderr)

    def test_a_statement_that_does_not_fit_is_reported_and_leaves_no_trace(self):
        limit = 40 << 20
        result = self.record(*self.python(f"""
db = connect()
db.execute("SELECT length(?)", (b"x" * {limit // 2},))
db.execute("SELECT 2")"""), preexec_fn=lambda:
                             resource.setrlimit(resource.RLIMIT_FSIZE, (limit,) * 2))
        self.assert_fails(result, 0, "lacks 1 statement: File too large")
        self.assertEqual(self.statements(), ["SELECT 2;"])
        self.replay()

    def test_a_command_that_cannot_start_keeps_the_earlier_file(self):
        for command in "record", "trace":
            start = BUFPOOL, command, "-o", self.folder / command
            execute(*start, "sqlite3", self.database, "SELECT count(*) FROM t", check=True)
            earlier = (self.folder / command).read_bytes()
            for rest, status, message in ((["--size=lots", "true"], 2, "--size"),
                                          (["no-such-program"], 127, "No such file"),
                                          ([self.database], 126, "Permission denied")):
                self.assert_fails(execute(*start, *rest), status, message)
                self.assertEqual((self.folder / command).read_bytes(), earlier)

    def test_the_file_is_private_and_replaces_only_a_recording(self):
        for _ in range(2):
            self.assert_fails(self.record("true", umask=0), 0, "no statement was recorded")
            self.assertEqual(self.output.stat().st_mode & 0o777, 0o600)
            self.output.chmod(0o666)
        os.mkfifo(self.folder / "pipe")
        for path, message in ((self.database, "other than a recording"),
                              (self.folder / "pipe", "not a regular file"),
                              (self.folder / "missing" / "out", "No such file")):
            self.assert_fails(execute(BUFPOOL, "record", "-o", path, "true"), 1, message)
        self.assertEqual(self.database.read_bytes(), self.before.read_bytes())
