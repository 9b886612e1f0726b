"""Runs files of Python unittests, and ends with the summary line that tests/run.py reads."""

import importlib
import signal
import sys
import unittest
from pathlib import Path


def main() -> int:
    # A background job, or one under nohup, inherits these ignored. The tests send them.
    for number in (signal.SIGINT, signal.SIGQUIT, signal.SIGHUP):
        if signal.getsignal(number) == signal.SIG_IGN:
            signal.signal(number, signal.SIG_DFL)
    suite = unittest.TestSuite()
    for path in map(Path, sys.argv[1:]):
        sys.path[:0] = [str(path.resolve().parent), str(Path.cwd())]
        module = importlib.import_module(path.stem)
        suite.addTests(unittest.defaultTestLoader.loadTestsFromModule(module))
    result = unittest.TextTestRunner(stream=sys.stdout, verbosity=2).run(suite)

    # A test is counted once, however many of its subtests fail or skip.
    def names(outcomes: list[tuple[unittest.TestCase, str]]) -> set[str]:
        return {getattr(test, "test_case", test).id() for test, _ in outcomes}

    failed = names(result.failures + result.errors)
    failed |= {test.id() for test in result.unexpectedSuccesses}
    skipped = names(result.skipped) - failed
    # A class whose set-up fails or skips is reported, but its tests do not count as run.
    not_passed = [name for name in failed | skipped if not name.startswith(("setUp", "tearDown"))]
    passed = result.testsRun - len(not_passed)
    print(f"{passed} passed, {len(failed)} failed, {len(skipped)} skipped")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
