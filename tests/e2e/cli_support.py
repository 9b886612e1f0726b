"""What the tests of `run`, `compare` and the benchmark share."""
import contextlib
import os
import pathlib
import sqlite3
import subprocess
import tempfile
import unittest

BUILD = pathlib.Path(os.environ.get("BUFPOOL_BUILD", "build")).resolve()
BUFPOOL = BUILD / "bufpool"


def execute(*arguments, environment=None, **options):
    return subprocess.run([str(argument) for argument in arguments], capture_output=True, text=True,
                          env={**os.environ, **(environment or {})}, timeout=120, **options)


class CommandTest(unittest.TestCase):
    """Has a scratch folder, and in it a database with 3,000 rows on about 300 pages."""

    def setUp(self):
        scratch = tempfile.TemporaryDirectory()
        self.addCleanup(scratch.cleanup)
        self.folder = pathlib.Path(scratch.name)
        (self.folder / "data").mkdir()
        self.database = self.folder / "data" / "app.db"
        with contextlib.closing(sqlite3.connect(self.database)) as db:
            db.execute("CREATE TABLE t(id INTEGER PRIMARY KEY, body)")
            db.executemany("INSERT INTO t VALUES (?, ?)", ((i, "x" * 390) for i in range(3000)))
            db.commit()

    def assert_prints(self, result, output):
        self.assertEqual((result.returncode, result.stderr, result.stdout), (0, "", output))

    def assert_fails(self, result, status, message):
        self.assertRegex(result.stderr, message)
        self.assertEqual((result.returncode, result.stdout), (status, ""))
