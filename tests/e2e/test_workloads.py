"""The built-in workloads, the pages that they read, and the benchmark that times them."""
import contextlib
import json
import os
import re
import sqlite3
import unittest.mock
import xml.etree.ElementTree

from cli_support import BUFPOOL, BUILD, CommandTest, execute

SMALL = ["--database-size", "2M", "--size", "256K", "--operations", "42"]
ROOMY = ["--database-size", "2M", "--size", "8M"]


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
        self.assertLessEqual({"zipf", "zipf-scan", "loop", "moving", "readers", "orders",
                              "requests", "processes", "processes-10"}, names)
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

    def test_saving_refuses_what_sql_cannot_express(self):
        for name, reason in (("requests", "a connection for each"), ("processes", "several")):
            result = execute(BUFPOOL, "compare", name, "--save", self.folder / "saved")
            self.assert_fails(result, 2, f"--save: {name} .*{reason}")
        self.assertFalse((self.folder / "saved").exists())

    def test_each_request_starts_with_an_empty_default_cache(self):
        figures = self.compare("requests", *ROOMY, "--operations", "40")
        stock, pooled = figures["results"]
        pages = figures["database_bytes"] // 4096
        # A request reads 200 scattered rows. One lasting connection would read each page once.
        self.assertGreater(stock["pages_read"], 40 * 100)
        self.assertGreater(figures["requests"], 40 * 200)
        self.assertGreater(pooled["pages_read"], pages / 2)

    def test_every_process_starts_cold_and_is_counted(self):
        figures = self.compare("processes-10", *ROOMY, "--operations", "63")
        self.assertEqual((figures["processes"], figures["operations"]), (4, 4 * 63))
        for row in figures["results"]:
            self.assertGreater(row["pages_read"], 4 * 0.9 * figures["database_bytes"] / 4096)

    def test_2q_reads_fewer_pages_with_a_tenth_of_the_database(self):
        for name, share in (("zipf-scan", 0.93), ("loop", 0.5)):
            with self.subTest(name):
                stock, pooled = self.compare(name)["results"]
                self.assertLessEqual(pooled["pages_read"], share * stock["pages_read"])

    # When to read ahead depends on timing, so with it two runs need not read the same pages.
    # The kernel does not count copies from a mapping.
    @unittest.mock.patch.dict(os.environ, BUFPOOL_READ_AHEAD="0", BUFPOOL_SYSTEM_CACHE="0")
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
        result = self.bench("--cases", "readers,journal*,t*ds-10%,cold*-10%", "--rounds", "1",
                            "--markdown", self.folder / "out.md", "--svg", self.folder / "out.svg")
        self.assertEqual((result.returncode, result.stderr), (0, ""))
        summary = (self.folder / "out.md").read_text().split("\n\n")[0]
        self.assertEqual(re.findall(r"^\| (\S+) \| [\d.]+ .s (?:\| [\d.]+ ){7}\|", summary, re.M),
                         cases)
        chart = xml.etree.ElementTree.parse(self.folder / "out.svg")
        self.assertLessEqual(set(cases), {element.text for element in chart.iter()})

    def test_deployment_cases_run_with_the_contenders_that_matter(self):
        result = self.bench("--cases", "zipf-two*,requests*,processes*,own-*", "--rounds", "1")
        self.assertEqual((result.returncode, result.stderr), (0, ""))
        tables = [re.findall(r"^\w\S*", text, re.M) for text in result.stdout.split("\n\n")[:8]]
        pooled = ["load", "run", "segmented"]
        shared = ("zipf-two-threads", "requests", "requests-journal", "requests-trimming",
                  "processes", "processes-10")
        self.assertEqual(tables, [[name, "default", "cache", "mmap", *pooled] for name in shared]
                         + [[name, "default", *pooled] for name in ("own-mmap", "own-cache")])

    def test_fresh_cases_show_memory_beside_speed(self):
        result = self.bench("--cases", "fresh-*", "--rounds", "1")
        self.assertEqual((result.returncode, result.stderr), (0, ""))
        *tables, summary = result.stdout.strip().split("\n\n")
        self.assertEqual([re.findall(r"^\w\S*", text, re.M)[1:] for text in tables],
                         [["default", "cache", "mmap", "load", "run"]] * 14)
        self.assertEqual(len(re.findall(r"^fresh-.* [-+][\d.]+ MiB +\d+%$", summary, re.M)), 14)

    def test_anonymous_memory_counts_a_cache_but_not_a_mapping(self):
        result = self.bench("-c", "fresh-even", "-w", "cache,mmap", "--rounds", "1", "--work", "10",
                            "--database-size", "40M")
        sizes = dict(re.findall(r"^(\w+) .* ([\d.]+ .iB) +[\d.]+ MiB$", result.stdout, re.M))
        self.assertRegex(sizes["cache"], r"^[4-9]\.\d MiB")
        self.assertRegex(sizes["mmap"], r"KiB|^1\.\d MiB")

    def test_a_row_that_one_long_statement_leaves_wrong_is_reported(self):
        self.assertEqual(self.bench("-c", "fresh-scan", "-w", "default").returncode, 0)
        with contextlib.closing(sqlite3.connect(self.folder / "cache/items-2097152.db")) as db:
            db.executescript("UPDATE items SET description = '' WHERE id = 7")
        for case in ("fresh-index", "fresh-vacuum"):
            self.assert_fails(self.bench("-c", case, "-w", "run"), 1, "does not hold what was")

    def test_a_final_state_other_than_what_was_committed_is_reported(self):
        arguments = ("-c", "processes", "-w", "run", "--rounds", "1")
        self.assertEqual(self.bench(*arguments).returncode, 0)
        with contextlib.closing(sqlite3.connect(self.folder / "cache/items-2097152.db")) as db:
            db.executescript("UPDATE items SET price = price + 100000 WHERE id = 7")
        self.assert_fails(self.bench(*arguments), 1, "does not hold what was committed")

    def test_foreground_takes_exactly_one_run(self):
        self.assertRegex(self.bench("-c", "scan", "-w", "run", "--foreground").stdout, r"\nrun +\d")
        self.assert_fails(self.bench("-c", "scan", "--foreground"), 2, "one case and one contender")
