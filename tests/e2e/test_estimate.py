"""The estimate for the default pager, against what stock SQLite really reads."""
import json
import pathlib
import shutil
import sys

from cli_support import BUFPOOL, BUILD, CommandTest, execute

PROGRAM = pathlib.Path(__file__).parent / "programs" / "shapes.py"


class Estimate(CommandTest):
    def setUp(self):
        super().setUp()
        self.original = self.folder / "original.db"
        self.assert_prints(execute(sys.executable, PROGRAM, "create", self.original), "")

    def measure(self, shape, mode, launcher=(), **environment):
        for old in self.database.parent.iterdir():
            old.unlink()
        shutil.copy(self.original, self.database)
        result = execute(*launcher, sys.executable, PROGRAM, shape, self.database, mode,
                         environment=environment)
        self.assertEqual((result.returncode, result.stderr), (0, ""))
        return json.loads(result.stdout)

    def check(self, shape, modes=("wal", "delete"), **settings):
        for mode in modes:
            stock = self.measure(shape, mode)
            requests = stock["hits"] + stock["misses"]
            ran = self.measure(shape, mode, (BUFPOOL, "run", "--"), **settings)
            loaded = self.measure(shape, mode, EXTENSION=str(BUILD / "libbufpool.so"), **settings)
            with self.subTest(mode=mode, way="run"):
                self.assertAlmostEqual(ran["default_hit_rate"], stock["hits"] / requests, delta=.03)
            for way, pooled in (("run", ran), ("load", loaded)):
                with self.subTest(mode=mode, way=way):
                    self.assertAlmostEqual(pooled["default_pages_read"], stock["misses"],
                                           delta=.03 * requests)

    def test_one_connection(self):
        for shape in ("uniform", "skewed", "scans", "fitting_loop"):
            with self.subTest(shape):
                self.check(shape, modes=("wal",))

    def test_a_programs_own_cache_size(self):
        for shape in ("tiny_cache", "small_cache", "large_cache"):
            with self.subTest(shape):
                self.check(shape, modes=("delete",))

    def test_readers_beside_a_writer(self):
        self.check("beside_writer")

    def test_a_connection_for_each_request(self):
        self.check("per_request")

    def test_another_process_commits(self):
        self.check("other_process")

    def test_small_writes(self):
        self.check("mixed")
        self.check("exclusive", modes=("delete",))

    def test_transactions_that_spill(self):
        self.check("bulk")
        self.check("mass_change")

    def test_a_new_database_with_another_page_size(self):
        self.check("new_database")

    def test_it_does_not_depend_on_the_pool(self):
        self.check("mixed", modes=("wal",), BUFPOOL_SIZE="256K")
        self.check("skewed", modes=("delete",), BUFPOOL_ZERO_COPY="0")
