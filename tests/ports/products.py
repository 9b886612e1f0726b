"""The command and the three libraries, as built for another system and used as a user would.

CC compiles for that system, and EMULATOR runs its programs.
"""
import contextlib
import os
import shlex
import sqlite3
import subprocess
import tempfile
import unittest
from pathlib import Path

BUILD = Path(os.environ["BUFPOOL_BUILD"]).resolve()
EMULATOR = shlex.split(os.environ["EMULATOR"])
PROGRAM = Path("tests/e2e/programs/linked.c").resolve()
HEADERS = f"-I{Path('vfs').resolve()}"
READ = "SELECT sum(length(body)) FROM t"
STATE = "SELECT (SELECT max(pooled) FROM bufpool_files) || ' ' || pcache FROM bufpool_stats"
# The program of PROGRAM, without a bufpool of its own.
STOCK = ("-Dsqlite3_bufpool_install=sqlite3_initialize", "-Dsqlite3_bufpool_config=strcmp",
         "-Dsqlite3_bufpool_has_pcache=sqlite3_threadsafe",
         "-Dsqlite3_bufpool_errmsg=sqlite3_libversion")


class Products(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = self.enterContext(tempfile.TemporaryDirectory())
        with contextlib.closing(sqlite3.connect(f"{self.folder}/app.db")) as db, db:
            db.execute("CREATE TABLE t(id INTEGER PRIMARY KEY, body)")
            db.executemany("INSERT INTO t VALUES (?, ?)", ((i, "x" * 400) for i in range(1000)))

    def succeed(self, *command: object) -> str:
        result = subprocess.run([str(word) for word in command], cwd=self.folder, text=True,
                                capture_output=True, timeout=300)
        self.assertEqual(result.returncode, 0, result.stderr)
        self.errors = result.stderr
        return result.stdout

    def bufpool(self, *arguments: object) -> str:
        return self.succeed(*EMULATOR, BUILD / "bufpool", *arguments)

    def compile(self, *options: object) -> None:
        self.succeed(*shlex.split(os.environ["CC"]), HEADERS, "-o", "program", PROGRAM, *options,
                     "-lsqlite3", "-pthread")

    def test_static_library_installs(self) -> None:
        self.compile(BUILD / "libbufpool.a")
        self.assertEqual(self.succeed(*EMULATOR, "./program", "app.db", "install", READ, STATE),
                         "400000\n1 1\n")

    def test_shared_library_installs(self) -> None:
        self.compile(f"-L{BUILD}", "-lbufpool", f"-Wl,-rpath,{BUILD}")
        self.assertEqual(self.succeed(*EMULATOR, "./program", "app.db", "install", READ, STATE),
                         "400000\n1 1\n")

    def test_extension_loads(self) -> None:
        self.compile(*STOCK)
        load = f"SELECT 1 WHERE load_extension('{BUILD}/libbufpool')"
        self.assertEqual(self.succeed(*EMULATOR, "./program", "app.db", load, READ, STATE),
                         "400000\n1 0\n")

    def test_preloaded_library_reaches_sqlite(self) -> None:
        self.compile(*STOCK)
        preload = f"LD_PRELOAD={BUILD}/libbufpool-preload.so"
        launcher = [*EMULATOR, "-E", preload] if EMULATOR else ["env", preload]
        self.assertEqual(self.succeed(*launcher, "./program", "app.db", READ, STATE),
                         "400000\n1 1\n")

    def test_run_counts_and_its_trace_replays(self) -> None:
        if EMULATOR:
            self.skipTest("a program under qemu-user cannot execute another")
        self.compile(*STOCK)
        self.assertEqual(self.bufpool("run", "--stats", "--set", "trace=trace", "./program",
                                      "app.db", READ, STATE), "400000\n1 1\n")
        self.assertIn("page requests to 1 database", self.errors)
        self.assertIn("lru", self.bufpool("simulate", "--pages", "16", "trace"))

    def test_database_goes_to_segments_and_back(self) -> None:
        self.bufpool("convert", "app.db", "segments", "--segment-size", "64K")
        self.bufpool("check", "segments")
        self.bufpool("convert", "segments", "back.db")
        self.assertEqual(self.succeed("sqlite3", "back.db", ".sha3sum"),
                         self.succeed("sqlite3", "app.db", ".sha3sum"))

    def test_compare_replays_a_script(self) -> None:
        Path(self.folder, "load.sql").write_text(f"{READ};\n" * 3)
        self.assertIn("bufpool", self.bufpool("compare", "app.db", "load.sql"))
