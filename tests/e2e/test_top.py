"""How `bufpool top` adds up workers, and what it prints for other programs."""
import json
import os
import re
import shutil
import subprocess
import sys
import unittest

from cli_support import BUFPOOL, BUILD, CommandTest, execute

PROMTOOL = shutil.which("promtool", path=f"{BUILD}:{os.environ['PATH']}")
WORKER = """import sqlite3, sys
held = [sqlite3.connect(name) for name in sys.argv[1:]]
for db in held:
    db.execute("SELECT sum(length(body)) FROM t").fetchone()
print(flush=True)
sys.stdin.read()"""


class Top(CommandTest):
    def worker(self, name, *files):
        for file in files:
            if not file.exists():
                shutil.copy(self.database, file)
        program = self.database.parent / name
        if not program.exists():
            program.symlink_to(sys.executable)
        process = subprocess.Popen([BUFPOOL, "run", "--publish", program, "-c", WORKER, *files],
                                   stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.addCleanup(process.communicate)
        self.assertEqual(process.stdout.readline(), b"\n")
        return process.pid

    def top(self, *options):
        result = execute(BUFPOOL, "top", *options, errors="strict")
        self.assertEqual((result.returncode, result.stderr), (0, ""))
        return result.stdout

    def services(self, *options):
        return [each for each in json.loads(self.top("--json", *options))["services"]
                if each["files"] and each["files"][0]["path"].startswith(str(self.folder))]

    def test_workers_have_one_name_and_a_database_in_common(self):
        a, b, c = (self.folder / name for name in "abc")
        workers = sorted([self.worker("web", a), self.worker("web", b), self.worker("web", a, b)])
        others = [[self.worker("web", c)], [self.worker("cron", a)]]
        services = self.services()
        self.assertCountEqual([each["processes"] for each in services], [workers, *others])
        pages = self.database.stat().st_size // 4096
        self.assertEqual(services[0]["pages_read"], 4 * pages)
        self.assertEqual([(file["connections"], file["pages_read"])
                          for file in services[0]["files"]], [(2, 2 * pages)] * 2)
        self.assertIn(f"web (3 processes, from {workers[0]})\n", self.top())
        self.assertEqual(len(self.services("--processes")), 5)

    def odd_worker(self):
        name = os.fsdecode(b'a"\\\n\xff\xc3\xa9')
        return self.worker(name, self.folder / name)

    def test_names_stay_text(self):
        process = self.odd_worker()
        service, = self.services()
        self.assertEqual((service["name"], service["files"][0]["path"]),
                         ('a"\\\n\ufffdé', f'{self.folder}/a"\\\n\ufffdé'))
        label = r'a\"\\\n\\xffé'
        self.assertIn(f'\nbufpool_requests_total{{pid="{process}",service="{label}",'
                      f'file="{self.folder}/{label}"}} {service["requests"]}\n',
                      self.top("--prometheus"))

    def test_each_worker_has_its_own_series(self):
        workers = [str(self.worker("web", self.database)) for _ in range(2)]
        self.assertCountEqual(workers, re.findall(
            rf'(?m)^bufpool_connections{{pid="(\d+)".*{self.database}"}} 1$',
            self.top("--prometheus")))

    @unittest.skipUnless(PROMTOOL, "needs promtool: make test-promtool")
    def test_promtool_accepts_the_metrics(self):
        self.odd_worker()
        self.worker("web", self.database)
        self.assert_prints(execute(PROMTOOL, "check", "metrics", input=self.top("--prometheus")),
                           "")

    def test_only_one_format_at_a_time(self):
        self.assert_fails(execute(BUFPOOL, "top", "--json", "--prometheus"), 2, "either")
