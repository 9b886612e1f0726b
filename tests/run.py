"""Runs the jobs of `make test` side by side, and adds up their results.

A job passes only if it exits with 0 and prints "N passed, 0 failed" with at least one test.
"""

import argparse
import contextlib
import fnmatch
import os
import re
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

SUMMARY = re.compile(r"^(?:\S+: )?(\d+) passed, (\d+) failed(?:, (\d+) skipped)?$", re.MULTILINE)
TIMEOUT_SECONDS = 4 * 3600 if os.environ.get("BUFPOOL_TEST_LONG") == "1" else 1200
LOG_LINES_SHOWN = 60
SANITIZER_OPTIONS = {
    "ASAN_OPTIONS": "detect_leaks=1:allocator_may_return_null=1:quarantine_size_mb=32",
    "UBSAN_OPTIONS": "print_stacktrace=1",
    # Each test is a process, which by default would sleep for a second as it ends.
    "TSAN_OPTIONS": "halt_on_error=1:allocator_may_return_null=1:atexit_sleep_ms=20",
}
# Jobs start in this order, so that no core is left idle behind a long one at the end.
LONGEST_FIRST = ("lint", "sqltests/rollback", "sqltests/stale_rows", "e2e/test_manual",
                 "e2e/test_clients", "*/tests/test_differential_stress", "sqltests/*", "e2e/*",
                 "*_faults", "*_power_loss", "*_differential_stress", "*_kept_pages", "tsan/*",
                 "verify/*", "asan/*", "*")


@dataclass
class Job:
    name: str
    command: list[str]
    build: Path
    has_summary: bool = True  # if not, the job is one test, judged by its exit status


@dataclass
class Tally:
    passed: int = 0
    failed: int = 0
    skipped: int = 0

    def add(self, other: "Tally") -> None:
        self.passed += other.passed
        self.failed += other.failed
        self.skipped += other.skipped

    def __str__(self) -> str:
        skipped = f", {self.skipped} skipped" if self.skipped else ""
        return f"{self.passed} passed, {self.failed} failed{skipped}"


def judge(job: Job, status: int, output: str) -> tuple[Tally, str]:
    """The job's counts, and what was wrong with it beyond its failed tests."""
    if not job.has_summary:
        return (Tally(passed=1), "") if status == 0 else (Tally(failed=1), f"exit status {status}")
    tally = Tally()
    for counts in SUMMARY.findall(output)[-1:]:
        tally = Tally(*(int(count or 0) for count in counts))
    if tally.failed:
        return tally, ""
    problem = f"exit status {status}" if status else "reported no test" if tally == Tally() else ""
    tally.failed = 1 if problem else 0
    return tally, problem


class Runner:
    def __init__(self, logs: Path) -> None:
        self.logs = logs
        self.lock = threading.Lock()  # guards the fields below, and the terminal
        self.total = Tally()
        self.failed_jobs: list[str] = []
        self.running: set[int] = set()
        self.interrupted = False

    def execute(self, job: Job, log: Path) -> int:
        inherited = {name: value for name, value in os.environ.items()
                     if name not in ("MAKEFLAGS", "MFLAGS", "MAKELEVEL")}
        environment = {**SANITIZER_OPTIONS, **inherited, "BUFPOOL_BUILD": str(job.build)}
        with log.open("w") as output:
            try:
                process = subprocess.Popen(job.command, env=environment, stdin=subprocess.DEVNULL,
                                           stdout=output, stderr=output, start_new_session=True)
            except OSError as error:
                print(error, file=output)
                return 127
            with self.lock:
                self.running.add(process.pid)
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(TIMEOUT_SECONDS)
            if process.returncode is None:
                print(f"\nstopped after {TIMEOUT_SECONDS} seconds", file=output)
            with self.lock:
                self.running.remove(process.pid)
            end_group(process.pid)
            return process.wait()

    def run(self, jobs: list[Job]) -> None:
        for job in jobs:
            if self.interrupted:
                return
            log = self.logs / (job.name.replace("/", "-") + ".log")
            started = time.monotonic()
            status = self.execute(job, log)
            self.report(job, status, log, time.monotonic() - started)

    def report(self, job: Job, status: int, log: Path, seconds: float) -> None:
        output = log.read_text(errors="replace")
        tally, problem = judge(job, status, output)
        with self.lock:
            self.total.add(tally)
            print(f"{'FAIL' if tally.failed else 'ok':4}  {job.name:40} {seconds:5.0f} s  {tally}")
            if tally.failed:
                self.failed_jobs.append(job.name)
                for line in [*output.splitlines()[-LOG_LINES_SHOWN:], f"{problem} (see {log})"]:
                    print("    |", line)
            sys.stdout.flush()

    def interrupt(self) -> None:
        with self.lock:
            self.interrupted = True
            for group in self.running:
                end_group(group)


def end_group(group: int) -> None:
    with contextlib.suppress(ProcessLookupError):
        os.killpg(group, signal.SIGKILL)


def rank(job: Job) -> int:
    return next(place for place, pattern in enumerate(LONGEST_FIRST)
                if fnmatch.fnmatch(job.name, pattern))


def plan(build: Path, tsan_tests: list[str], verified_tests: list[str],
         targets: list[str]) -> list[list[Job]]:
    """Lists of jobs, longest first. The jobs of one list run one after another."""
    def make(target: str, has_summary: bool = True) -> Job:
        command = ["make", "--no-print-directory", "WERROR=1", f"BUILD={build}", target]
        return Job(target, command, build, has_summary)

    jobs = [Job(f"e2e/{path.stem}", [sys.executable, "tests/run_unittest.py", str(path)], build)
            for path in sorted(Path("tests/e2e").glob("test_*.py"))]
    programs = [f"tests/{path.stem}" for path in sorted(Path("tests").rglob("test_*.c"))]
    # The verifying build has all the checks of the ASan one, so nothing runs on both.
    for prefix, tests in (
            ("tsan/", tsan_tests),
            ("asan/", [test for test in programs if test not in verified_tests]),
            ("verify/", verified_tests),
            ("", [test for test in programs if not test.endswith("_races")])):
        folder = build / prefix
        jobs += [Job(f"{prefix}{test}", [str(folder / test)], folder) for test in tests]
    jobs += [Job(f"sqltests/{path.stem}",
                 ["sqltests/run", "--half-on", str(build / "verify"), str(path)], build)
             for path in sorted(Path("sqltests").glob("*.test"))]
    jobs.append(Job("mutants-apply", [sys.executable, "tests/mutants/mutate.py"], build))
    jobs.append(make("lint", has_summary=False))
    jobs.sort(key=rank)
    # Two runs of make at once could build the same file.
    return [[make(target) for target in targets], *([job] for job in jobs)]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--build", type=Path, default=Path("build"))
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--only", default="*", help="a glob pattern for the jobs' names")
    parser.add_argument("--tsan", nargs="*", default=[], help="programs in BUILD/tsan")
    parser.add_argument("--verified", nargs="*", default=[], help="programs in BUILD/verify")
    parser.add_argument("--targets", nargs="*", default=[], help="make targets")
    options = parser.parse_args()

    lanes = [[job for job in lane if fnmatch.fnmatch(job.name, options.only)]
             for lane in plan(options.build, options.tsan, options.verified, options.targets)]
    if not any(lanes):
        parser.error(f"no job's name matches {options.only}")
    runner = Runner(options.build / "test-logs")
    runner.logs.mkdir(parents=True, exist_ok=True)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with ThreadPoolExecutor(options.jobs) as pool:
        try:
            list(pool.map(runner.run, lanes))
        except KeyboardInterrupt:
            runner.interrupt()
            return 130
    if runner.failed_jobs:
        print("Failed:", " ".join(runner.failed_jobs))
    print(runner.total)
    return 1 if runner.failed_jobs else 0


if __name__ == "__main__":
    sys.exit(main())
