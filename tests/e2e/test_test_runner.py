"""`make test` must not take a broken job for a pass."""

import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

TESTS = Path(__file__).resolve().parents[1]


def run_recipes(*recipes):
    """Runs each shell command as a make target. Returns the exit status and the last line."""
    with tempfile.TemporaryDirectory() as folder:
        targets = [f"job{number}" for number in range(len(recipes))]
        rules = [f"{target}:\n\t@{recipe}\n" for target, recipe in zip(targets, recipes)]
        Path(folder, "Makefile").write_text("".join(rules))
        result = subprocess.run(
            [sys.executable, TESTS / "run.py", "--only", "job*", "--targets", *targets],
            cwd=folder, capture_output=True, text=True)
    return result.returncode, result.stdout.splitlines()[-1]


class RunnerTest(unittest.TestCase):
    def test_counts_are_added_up(self):
        self.assertEqual(
            run_recipes("echo 2 passed, 0 failed", "echo 3 passed, 0 failed, 1 skipped"),
            (0, "5 passed, 0 failed, 1 skipped"))

    def test_a_failed_test_fails_the_run_whatever_the_exit_status(self):
        self.assertEqual(run_recipes("echo 2 passed, 3 failed"), (1, "2 passed, 3 failed"))

    def test_a_crash_after_the_summary_is_a_failure(self):
        self.assertEqual(run_recipes("echo 2 passed, 0 failed; kill -KILL $$$$"),
                         (1, "2 passed, 1 failed"))

    def test_a_job_with_no_summary_or_no_tests_is_a_failure(self):
        self.assertEqual(run_recipes("echo done", "echo 0 passed, 0 failed"),
                         (1, "0 passed, 2 failed"))

    def test_runner_of_make_check_judges_alike(self):
        good = "echo 2 passed, 0 failed, 1 skipped"
        for other, expected in ((good, (0, "4 passed, 0 failed, 2 skipped")),
                                ("echo 1 passed, 3 failed", (1, "3 passed, 3 failed, 1 skipped")),
                                (f"{good}; exit 1", (1, "2 passed, 1 failed, 1 skipped")),
                                ("echo ok", (1, "2 passed, 1 failed, 1 skipped"))):
            with self.subTest(other), tempfile.TemporaryDirectory() as logs:
                result = subprocess.run([TESTS.parent / "mk/run-jobs.sh", logs, "2"], text=True,
                                        input=f"a {good}\nb {other}\n", capture_output=True)
                self.assertEqual((result.returncode, result.stdout.splitlines()[-1]), expected)
