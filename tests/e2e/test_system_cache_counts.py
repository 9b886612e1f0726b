"""Each report says how many of the misses the system's cache served."""
import contextlib
import os
import re
import sqlite3
import subprocess
import sys
from unittest import mock

from cli_support import BUFPOOL, execute
from compare_support import SCAN, CompareTest

# Scans the database, prints what the SQL tables say, and waits for its input to end.
PROGRAM = f"""import os, sqlite3, sys
print(os.getpid())
db = sqlite3.connect(sys.argv[1])
db.execute({SCAN!r}).fetchone()
def show():
    print(*db.execute('''SELECT system_cache_reads, pages_read, file_system_cache_reads
                         FROM bufpool_stats, bufpool_files''').fetchone(), flush=True)
show()
sys.stdin.read()
db.execute("SELECT bufpool_reset()")
show()
"""


def served_and_read(report):
    found = re.search(r"(?m)^System cache: served ([\d,]+) of the ([\d,]+) pages", report)
    return [int(count.replace(",", "")) for count in found.groups()]


class SystemCacheCounts(CompareTest):
    def setUp(self):
        super().setUp()
        with contextlib.closing(sqlite3.connect(self.database)) as db:
            db.executemany("INSERT INTO t(body) VALUES (?)", [("x" * 3900,)] * 5000)
            db.commit()

    def observe(self):
        """The misses that were served and all misses, on which every report must agree."""
        with subprocess.Popen([BUFPOOL, "run", "--stats", sys.executable, "-c", PROGRAM,
                               self.database],
                              stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                              stderr=subprocess.PIPE, text=True) as process:
            number = int(process.stdout.readline())
            served, read, served_of_file = map(int, process.stdout.readline().split())
            top = execute(BUFPOOL, "top").stdout.split(f"(process {number})")[1]
            after_reset, summary = process.communicate()
        self.assertEqual(served_of_file, served)
        self.assertEqual(served_and_read(top), [served, read])
        self.assertEqual(served_and_read(summary), [served, read])
        self.assertEqual(after_reset, "0 0 0\n")
        return served, read

    def test_the_tables_the_summary_and_top_agree(self):
        served, read = self.observe()
        self.assertTrue(0 < served <= read, (served, read))

    def test_none_is_served_with_the_tier_off(self):
        with mock.patch.dict(os.environ, BUFPOOL_SYSTEM_CACHE="0"):
            served, read = self.observe()
        self.assertEqual(served, 0)
        self.assertGreater(read, 5000)

    def test_compare_has_it_as_json(self):
        stock, pooled = self.figures(SCAN, "--policy", "auto")["results"]
        self.assertIsNone(stock["system_cache_reads"])
        self.assertTrue(0 < pooled["system_cache_reads"] <= pooled["pages_read"], pooled)
        self.assertIsNone(self.figures(SCAN, "--pcache-only")["results"][1]["system_cache_reads"])

    def test_compare_has_it_in_the_table_and_the_report(self):
        page = self.folder / "report.html"
        report = self.compare(SCAN, "--policy", "auto", "--html", page).stdout
        rows = report.split("\n\n")[1].splitlines()
        heading, shipped, equal, mapped, pooled = [row.split("  ")[-1].strip() for row in rows]
        self.assertEqual((heading, shipped, equal, mapped), ("system cache", "-", "-", "-"))
        self.assertGreater(int(pooled.replace(",", "")), 0)
        self.assertRegex(page.read_text(), rf"(?s)>system cache</th>.*>{pooled}</td>\s*</table>")


class OtherVersions(CompareTest):
    def test_a_ledger_of_another_layout_is_left_alone(self):
        ledger = os.memfd_create("bufpool-ledger-1")
        self.addCleanup(os.close, ledger)
        os.ftruncate(ledger, 32 << 20)
        self.assert_prints(execute(BUFPOOL, "run", "sqlite3", self.database, SCAN, environment={
            "BUFPOOL_LEDGER": f"/proc/{os.getpid()}/fd/{ledger}"}), "1170000\n")
        self.assertEqual(os.pread(ledger, 4096, 0), bytes(4096))
