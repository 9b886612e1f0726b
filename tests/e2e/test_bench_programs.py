"""The benchmark of real programs, on a tiny forum: it runs, and refuses a run that went wrong."""
import contextlib
import dataclasses
import pathlib
import sqlite3
import sys
import tempfile
import unittest
from unittest import mock

from cli_support import BUILD, execute

SOURCE = pathlib.Path("bench/programs").resolve()
sys.path.insert(0, str(SOURCE))
import bench_programs  # noqa: E402
import contenders  # noqa: E402
import forum  # noqa: E402
import servers  # noqa: E402
import tables  # noqa: E402

NAMED = {each.name: dataclasses.replace(each, build=BUILD) for each in contenders.CONTENDERS}


class BenchPrograms(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        """A build folder with the tests' better-sqlite3."""
        scratch = tempfile.TemporaryDirectory()
        cls.addClassCleanup(scratch.cleanup)
        cls.build = pathlib.Path(scratch.name)
        tools = cls.build / "bench-programs"
        cls.options = contenders.Options(tools, forum.cached(tools, 500), 0.05, [])
        (tools / "load").symlink_to(BUILD / "bench-programs/load")
        (tools / "node").symlink_to(BUILD / "clients/node")
        for name in "bufpool", "libbufpool.so":
            (cls.build / name).symlink_to(BUILD / name)

    def bench(self, *arguments):
        return execute(sys.executable, "-B", SOURCE / "bench_programs.py", "--build", self.build,
                       "--posts", 500, "--rounds", 1, "--seconds", 0.05, *arguments)

    def run_case(self, name, *chosen):
        return bench_programs.run_case(bench_programs.CASES[name], chosen, 1, self.options)

    @contextlib.contextmanager
    def node_server(self):
        with tempfile.TemporaryDirectory() as folder:
            server = servers.Server("node", 1, NAMED["wal"], self.options, pathlib.Path(folder))
            try:
                server.start()
                yield server
            finally:
                server.stop()

    def test_each_shell_job_gets_a_row_for_each_variant(self):
        done = self.bench("--cases", "i*,vacuum,search,analytic", "--variant", "size=1M")
        self.assertEqual((done.returncode, done.stderr), (0, ""))
        report = (self.build / "bench-programs.md").read_text()
        self.assertEqual(report.count("\n| bufpool, size=1M "), 5)

    def test_servers_run_on_bufpool_without_errors(self):
        for name in "django", "node-2":
            [measured] = self.run_case(name, NAMED["bufpool-wal"]).rounds["bufpool-wal"]
            self.assertEqual(measured.errors, 0)
            self.assertGreater(min(measured.anonymous), 1 << 20)

    def test_bufpool_that_is_not_in_use_is_refused(self):
        idle = dataclasses.replace(NAMED["bufpool"], settings={"default": "0"})
        with self.assertRaisesRegex(contenders.Failure, "bufpool: .*(expected|status)"):
            self.run_case("search", idle)

    def test_answers_that_differ_are_refused(self):
        wrong = dataclasses.replace(
            NAMED["tuned"], pragmas=contenders.TUNING + "UPDATE posts SET body = '' WHERE id = 9;")
        for name in "vacuum", "analytic":
            with self.assertRaisesRegex(contenders.Failure, "the answers differ"):
                self.run_case(name, NAMED["shipped"], wrong)

    def test_lost_reply_is_refused(self):
        with self.node_server() as server:
            with contextlib.closing(sqlite3.connect(server.database)) as db, db:
                db.execute("DELETE FROM posts WHERE id = (SELECT max(id) FROM posts)")
            with self.assertRaisesRegex(contenders.Failure, "an acknowledged reply"):
                server.finish()

    def test_failed_requests_are_counted_and_not_acknowledged(self):
        with self.node_server() as server:
            with mock.patch.object(server, "requests", "/nothing/1?user=1\n/board/1?user=1\n"):
                server.acknowledged.clear()
                self.assertGreater(server.measure().errors, 0)
            self.assertEqual({serial % 2 for serial in server.acknowledged}, {1})

    def test_ratio_is_the_median_of_each_rounds_own(self):
        rounds = {name: [contenders.Round(rate, [], 0, [], []) for rate in rates]
                  for name, rates in {"ours": (10, 60, 30), "theirs": (20, 20, 25)}.items()}
        self.assertEqual(tables.Result("", True, [], rounds).ratio("ours", "theirs"),
                         "1.20× (0.50–3.00)")

    def test_bad_options_name_their_cause(self):
        for arguments, message in ((["--cases", "rails"], "'rails' is not one of: django"),
                                   (["--variant", "leases"], "is not NAME=VALUE"),
                                   (["--perf", "file"], "--perf needs one case")):
            done = self.bench(*arguments)
            self.assertEqual(done.returncode, 2)
            self.assertIn(message, done.stderr)
