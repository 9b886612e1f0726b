"""Makes tests of the scenarios in test_host_*.py: stock SQLite first, then each way and layout."""
import functools
import pathlib
import sys
import tempfile
import unittest
from concurrent.futures import ThreadPoolExecutor

from cli_support import BUFPOOL, BUILD, execute

HERE = pathlib.Path(__file__).resolve().parent
SKIPPED = "skipped: "
scratch = tempfile.TemporaryDirectory()


def compile_to(name, *arguments):
    output = pathlib.Path(scratch.name) / name
    result = execute("cc", "-D_GNU_SOURCE", "-o", output, *arguments, "-lsqlite3", "-pthread")
    assert result.returncode == 0, result.stderr
    return output


@functools.cache
def linked_library():
    return compile_to("linked.so", "-shared", "-Wl,-u,sqlite3_bufpool_install",
                      BUILD / "libbufpool.a")


def run_by(way, command, environment):
    with tempfile.TemporaryDirectory() as folder:
        return execute(*([BUFPOOL, "run", "--"] if way == "run" else []), *command, cwd=folder,
                       environment={"BUFPOOL_BUILD": str(BUILD), **environment})


class Scenario(unittest.TestCase):
    def __init__(self, function):
        super().__init__()
        self.function = function

    def id(self):
        return f"{self.function.__module__}.{self.function.__name__}"

    __str__ = id

    def play(self, environment, stock_result, case):
        return run_by(case[0], [sys.executable, "-S", HERE / "host.py", self.function.__module__,
                                self.function.__name__, *case, stock_result], environment)

    def runTest(self):
        ways, layouts, newest_sqlite, settings = self.function.plan
        environment = {f"BUFPOOL_{name.upper()}": value for name, value in settings.items()}
        environment["HOST_LINKED"] = str(linked_library())
        if newest_sqlite:
            environment["LD_LIBRARY_PATH"] = str(BUILD / "clients/new")
        stock_result = ""
        if "stock" in ways:
            stock = self.play(environment, "", ("stock", "plain"))
            self.assertEqual((stock.returncode, stock.stderr), (0, ""), "on stock SQLite")
            stock_result = stock.stdout.strip()
        cases = [(way, layout) for way in ways if way != "stock" for layout in layouts]
        with ThreadPoolExecutor(len(cases)) as threads:
            results = threads.map(functools.partial(self.play, environment, stock_result), cases)
        for case, result in zip(cases, results):
            with self.subTest(" ".join(case)):
                if result.returncode or result.stderr:
                    self.fail(f"exit status {result.returncode}\n{result.stderr}")
                if result.stdout.startswith(SKIPPED):
                    self.skipTest(result.stdout.removeprefix(SKIPPED).strip())


def suite(module):
    return unittest.TestSuite(Scenario(function) for function in vars(sys.modules[module]).values()
                              if hasattr(function, "plan"))
