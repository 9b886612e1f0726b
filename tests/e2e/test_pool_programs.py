"""The programs that use the pool without SQLite: the example and the benchmark."""

import os
import re
import subprocess
import tempfile
import unittest
from pathlib import Path

BUILD = Path(os.environ.get("BUFPOOL_BUILD", "build"))
COUNTER = BUILD / "examples" / "counter"
BENCH = BUILD / "bench-pool"


def run(*command):
    return subprocess.run(command, capture_output=True, text=True, check=False)


class Example(unittest.TestCase):
    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))

    def test_count_survives_from_run_to_run(self):
        outputs = [run(COUNTER, self.folder / "counts").stdout for _ in range(3)]
        self.assertEqual(outputs, ["1\n", "2\n", "3\n"])

    def test_bad_folder_is_named(self):
        result = run(COUNTER, self.folder / "missing" / "counts")
        self.assertEqual(result.returncode, 1)
        self.assertIn("missing/counts", result.stderr)

    def test_it_does_not_load_sqlite(self):
        libraries = run("ldd", COUNTER).stdout
        self.assertIn("libc.so", libraries)
        self.assertNotIn("sqlite", libraries)


class Benchmark(unittest.TestCase):
    def judged_rows(self, *arguments):
        result = run(BENCH, *arguments)
        self.assertEqual(result.returncode, 0, result.stderr)
        return [line.split() for line in re.findall(r".* (?:met|missed)$", result.stdout, re.M)]

    def test_timed_parts_run_and_fill_their_tables(self):
        rows = self.judged_rows("--policy", "clock", "--seconds", "0.1", "--rounds", "1",
                                "contention", "hit", "threads")
        self.assertEqual([(row[0], len(row)) for row in rows],
                         [("clock", 11), ("clock", 5), ("clock", 6), ("clock", 6)])

    def test_eviction_grows_less_than_twofold_with_the_pool(self):
        rows = self.judged_rows("--policy", "lru-k", "--frames", "1000,100000", "instructions")
        self.assertEqual([row[-1] for row in rows], ["met"])

    def test_metadata_that_the_pool_reports_is_what_it_allocated(self):
        rows = self.judged_rows("--frames", "10000,20000", "metadata")
        self.assertGreaterEqual(len(rows), 10)
        for policy, _, _, reported, allocated, verdict in rows:
            self.assertAlmostEqual(float(reported), float(allocated), delta=0.4, msg=policy)
            self.assertEqual(verdict, "met", policy)

    def test_bad_argument_is_named(self):
        for arguments in (["--policy", "newest"], ["--seconds", "soon"], ["--frames", "77"],
                          ["latency"]):
            result = run(BENCH, *arguments)
            self.assertEqual(result.returncode, 1)
            self.assertIn(arguments[-1], result.stderr)
