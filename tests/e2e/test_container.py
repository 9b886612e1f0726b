"""The commands in a container of 128 MiB, whose cgroup is a folder of the test's."""
import json

from cli_support import BUFPOOL, execute
from compare_support import SCAN, START, CompareTest, on, opens
from host_runner import HERE, compile_to

MB = 1 << 20
SHOW_SIZE = ("sqlite3", ":memory:", "SELECT size_bytes FROM bufpool_stats")
WARNING = r"^bufpool: warning: a size of 200.0 MiB is more than the 128.0 MiB [^\n]*\n$"


class Container(CompareTest):
    @classmethod
    def setUpClass(cls):
        cls.shim = compile_to("container.so", "-shared", "-fPIC", HERE / "programs/container.c")

    def setUp(self):
        super().setUp()
        (self.folder / "cgroup").write_text("0::/\n")
        (self.folder / "mountinfo").write_text(f"9 1 0:9 / {self.folder} rw - cgroup2 none rw\n")
        (self.folder / "memory.max").write_text(f"{128 * MB}\n")

    def inside(self, *command, **variables):
        return execute(*command, environment={"LD_PRELOAD": str(self.shim),
                                              "FAKE_PROC": str(self.folder), **variables})

    def test_sizes_that_fit_get_no_warning(self):
        for options, size in (((), 16), (("--size=25%",), 32), (("--size=100%",), 128),
                              (("--size=128M",), 128)):
            with self.subTest(options):
                self.assert_prints(self.inside(BUFPOOL, "run", *options, *SHOW_SIZE),
                                   f"{size * MB}\n")
                result = self.inside(*self.command(SCAN, "--json", *options))
                self.assertEqual((result.stderr, json.loads(result.stdout)["size_bytes"]),
                                 ("", size * MB))

    def test_the_variable_takes_a_share(self):
        self.assert_prints(self.inside(BUFPOOL, "run", *SHOW_SIZE, BUFPOOL_SIZE="6.25%"),
                           f"{8 * MB}\n")

    def test_a_size_above_the_limit_gets_one_warning_and_is_used(self):
        for command in (("run",), ("record", "-o", self.folder / "sql"),
                        ("trace", "-o", self.folder / "trace")):
            for options, variable in ((("--size=200M",), "1M"), ((), "200M")):
                with self.subTest(command=command, options=options):
                    result = self.inside(BUFPOOL, *command, *options, *SHOW_SIZE,
                                         BUFPOOL_SIZE=variable)
                    self.assertEqual((result.returncode, result.stdout), (0, f"{200 * MB}\n"))
                    self.assertRegex(result.stderr, WARNING)
        result = self.inside(*self.command(SCAN, "--json", "--size=200M"))
        self.assertEqual(json.loads(result.stdout)["size_bytes"], 200 * MB)
        self.assertRegex(result.stderr, WARNING)

    def test_replayed_processes_stop_short_of_the_limit(self):
        fill = "PRAGMA temp_store=MEMORY; CREATE TEMP TABLE x AS SELECT zeroblob(30000000)"
        sql = START + "".join(opens(f"{i}.1", self.database) + on(f"{i}.1", fill) for i in range(2))
        (self.folder / "memory.max").write_text(f"{64 * MB}\n")
        sql += on("0.1", SCAN)
        self.assert_fails(self.inside(*self.command(sql)), 1, "give a smaller --size")

    def test_bad_shares_are_refused(self):
        for size, message in (("0%", "above 0%"), ("101%", "at most 100%"), ("x%", "such as 25%"),
                              ("0.01%", "too small")):
            for command in ((BUFPOOL, "run", "--size", size, "true"),
                            self.command(SCAN, "--size", size)):
                self.assert_fails(self.inside(*command), 2, f"--size: .*'{size}'.*{message}")

    def test_only_the_pool_takes_a_share(self):
        self.assert_fails(self.inside(*self.command(SCAN, "--segment-size=25%")), 2, "25%")
