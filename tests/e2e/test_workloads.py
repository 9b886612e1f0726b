"""The built-in workloads, the pages that they read, and the benchmark that times them."""
import json
import os
import re
import unittest.mock
import xml.etree.ElementTree

from cli_support import BUFPOOL, BUILD, CommandTest, execute

SMALL = ["--database-size", "2M", "--size", "256K", "--operations", "42"]


class BuiltIn(CommandTest):
    def compare(self, *arguments):
        result = execute(BUFPOOL, "compare", "--json", "--rounds=1", "--policy=2q", *arguments)
        self.assertEqual((result.returncode, result.stderr), (0, ""))
        return json.loads(result.stdout)

    def save(self, name, folder, *options):
        execute(BUFPOOL, "compare", name, "--save", self.folder / folder, *options, check=True)
        return [self.folder / folder / (name + suffix) for suffix in (".db", ".sql")]

    def test_every_workload_returns_stocks_rows_on_a_segmented_database(self):
        names = set(re.findall(r"^\S+", execute(BUFPOOL, "compare", "--list").stdout, re.M))
        self.assertLessEqual({"zipf", "zipf-scan", "loop", "moving", "readers", "orders"}, names)
        for name in sorted(names):
            with self.subTest(name):
                figures = self.compare(name, *SMALL, "--segment-size", "256K")
                self.assertEqual((figures["rows_agree"], figures["layout"]), (True, "segmented"))
                self.assertGreater(figures["results"][1]["pages_read"], 0)

    def test_database_and_statements_are_the_same_every_time(self):
        first, second = (self.save("orders", folder, *SMALL) for folder in ("one", "two"))
        for one, other in zip(first, second):
            self.assertTrue(one.read_bytes() == other.read_bytes(), one.name)

    def test_saving_never_overwrites(self):
        self.save("loop", "saved", *SMALL)
        result = execute(BUFPOOL, "compare", "loop", *SMALL, "--save", self.folder / "saved")
        self.assert_fails(result, 1, "loop.db: File exists")

    def test_2q_reads_fewer_pages_with_a_tenth_of_the_database(self):
        for name, share in (("zipf-scan", 0.93), ("loop", 0.5)):
            with self.subTest(name):
                stock, pooled = self.compare(name)["results"]
                self.assertLessEqual(pooled["pages_read"], share * stock["pages_read"])

    # When to read ahead depends on timing, so with it two runs need not read the same pages.
    @unittest.mock.patch.dict(os.environ, BUFPOOL_READ_AHEAD="0")
    def test_pages_read_are_those_that_the_kernel_saw(self):
        database, script = self.save("loop", "saved", "--database-size", "20M", "--size", "2M")
        claimed = self.compare(database, script, "--size", "2M")["results"]
        launchers = ([], [BUFPOOL, "run", "--size", "2M", "--policy", "2q"])
        for launcher, row in zip(launchers, claimed):
            output = execute(*launcher, "/usr/bin/python3", "-c", READ_AND_COUNT, database, script)
            self.assertAlmostEqual(int(output.stdout) / 4096 / row["pages_read"], 1, delta=0.02)


READ_AND_COUNT = """
import sqlite3, sys
def bytes_read(): return int(open('/proc/self/io').readline().split()[1])
db, sql = sqlite3.connect(sys.argv[1]), open(sys.argv[2]).read()
before = bytes_read()
db.executescript('PRAGMA cache_size=-2048;' + sql)
print(bytes_read() - before)
"""


class Benchmark(CommandTest):
    def bench(self, *arguments):
        return execute(BUILD / "bufpool-bench", "--folder", self.folder / "cache", "--work", "1",
                       "--database-size", "2M", *arguments)

    def test_chosen_cases_appear_in_the_tables_and_the_chart(self):
        cases = ["readers", "journal-commits", "two-threads-10%", "cold-scan-10%"]
        result = self.bench("--cases", "readers,journal*,[tc]*-[ts]*-10%", "--rounds", "1",
                            "--markdown", self.folder / "out.md", "--svg", self.folder / "out.svg")
        self.assertEqual((result.returncode, result.stderr), (0, ""))
        summary = (self.folder / "out.md").read_text().split("\n\n")[0]
        self.assertEqual(re.findall(r"^\| (\S+) \| [\d.]+ .s (?:\| [\d.]+ ){7}\|", summary, re.M),
                         cases)
        chart = xml.etree.ElementTree.parse(self.folder / "out.svg")
        self.assertLessEqual(set(cases), {element.text for element in chart.iter()})

    def test_foreground_takes_exactly_one_run(self):
        self.assertRegex(self.bench("-c", "scan", "-w", "run", "--foreground").stdout, r"\nrun +\d")
        self.assert_fails(self.bench("-c", "scan", "--foreground"), 2, "one case and one contender")
