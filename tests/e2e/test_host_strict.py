"""C programs that cancel their threads, or allow themselves only a few system calls."""
import unittest

from cli_support import BUILD
from host import WAYS
from host_runner import HERE, compile_to, run_by


class StrictHost(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        source = HERE / "programs/strict_host.c"
        cls.unaware = compile_to("unaware", source)
        cls.linked = compile_to("linked", "-DLINKED", source, BUILD / "libbufpool.a")

    def expect_by_each_way(self, action, uri, output, **environment):
        for way in WAYS[1:] if "segment_size" in uri else WAYS:
            command = [self.linked if way == "linked" else self.unaware, action, uri]
            if way == "load":
                command.append(BUILD / "libbufpool.so")
            result = run_by(way, command, environment)
            vfs = "unix" if way == "stock" else "bufpool"
            self.assertEqual((result.returncode, result.stderr, result.stdout.split()),
                             (0, "", [vfs, *output.split()]), (way, uri, environment))

    def test_cancelled_thread_leaves_nobody_waiting(self):
        for uri in ("file:db", "file:db?segment_size=1M"):
            for read_ahead in ("0", "always"):
                self.expect_by_each_way("cancel", uri, "1008", BUFPOOL_READ_AHEAD=read_ahead)

    def test_fork_handlers_of_the_host_may_use_sqlite(self):
        program = compile_to("fork_handlers", HERE / "programs/fork_handlers.c")
        for action in ("close", "reopen", "quiesce"):
            for way, extension in (("stock", []), ("run", []), ("load", [BUILD / "libbufpool.so"])):
                result = run_by(way, [program, action, *extension], {})
                self.assertEqual((result.returncode, result.stdout.split()),
                                 (0, ["unix" if way == "stock" else "bufpool", "1"]), (action, way))

    def test_sandbox_setting_needs_only_the_calls_of_stock_sqlite(self):
        for size in ("256K", "64M"):
            self.expect_by_each_way("sandbox", "file:db", "1008 wal ok 1500", BUFPOOL_SANDBOX="1",
                                    BUFPOOL_READ_AHEAD="always", BUFPOOL_SIZE=size)
