"""Runs SQLite's own tests with bufpool under them, a process for each file.

A test that fails is an error, unless it fails on stock SQLite too, or exclusions.txt lists it and
it passes without the part of bufpool that the list blames.
"""

import argparse
import os
import re
import shutil
import sys
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Callable

from sandbox import Run, Sandbox

HERE = Path(__file__).parent
TINY = {"BUFPOOL_SIZE": "128K", "BUFPOOL_READ_AHEAD": "always"}
SEGMENTED = {"SUITE_SEGMENT_SIZE": "65536"}
# Parts that an exclusion can blame only in a configuration that has them.
OPTIONAL_PARTS = {"segments": SEGMENTED, "tiny-pool": TINY}
# What goes when a part is left out. Segments need the VFS, and the unix VFS under it.
LEFT_OUT_WITH = OPTIONAL_PARTS | {"vfs": SEGMENTED, "merged-writes": SEGMENTED}
UNFINISHED = "(did not finish)"
MOST_EXCLUDED_SHARE = 0.005
# Starting a program and checking that it has bufpool takes far fewer page requests than this.
LEAST_REQUESTS_A_JOB = 100


@dataclass
class Job:
    name: str
    program: str
    arguments: list[str]


@dataclass
class Outcome:
    tests: int
    failed: list[str]
    counters: dict[str, int]
    excluded: list[str] = field(default_factory=list)
    failed_on_stock: list[str] = field(default_factory=list)


def read_list(name: str) -> list[list[str]]:
    lines = (HERE / name).read_text().splitlines()
    return [line.split() for line in lines if line.strip() and not line.startswith("#")]


def matches(name: str, patterns: list[str]) -> bool:
    return any(fnmatchcase(name, pattern) for pattern in patterns)


def exclusions(file: str) -> dict[str, list[str]]:
    """For each part of bufpool, the patterns of the file's tests that may fail because of it."""
    listed: dict[str, list[str]] = {}
    for part, name, *patterns in read_list("exclusions.txt"):
        if name == file:
            listed.setdefault(part, []).extend(patterns)
    return listed


def tcl_jobs(sandbox: Sandbox, suite: str, patterns: list[str]) -> list[Job]:
    driver = [str(sandbox.scripts / "driver.tcl"), str(sandbox.source)]
    listing = sandbox.run("testfixture", [*driver, "list", suite], {})
    if listing.status != 0:
        sys.exit(f"cannot list SQLite's tests:\n{listing.output}")
    paths = sorted(map(Path, re.findall(r"^file (.*)$", listing.output, re.MULTILINE)))
    return [Job(path.stem, "testfixture", [*driver, "run", str(path)])
            for path in paths if matches(path.stem, patterns)]


def veryquick_jobs(sandbox: Sandbox) -> list[Job]:
    return tcl_jobs(sandbox, "veryquick", ["*"])


def segmented_jobs(sandbox: Sandbox) -> list[Job]:
    return tcl_jobs(sandbox, "veryquick", sum(read_list("segmented.txt"), []))


def fault_jobs(sandbox: Sandbox) -> list[Job]:
    return [job for family in ("*ioerr*", "*crash*", "*malloc*")
            for job in tcl_jobs(sandbox, "full", [family])]


def mptest_jobs(sandbox: Sandbox) -> list[Job]:
    return [Job(f"{script}-{mode}", "mptester",
                ["test.db", f"{sandbox.source}/mptest/{script}.test", "--journalmode", mode,
                 "--repeat", "2"])
            for script in ("crash01", "multiwrite01")
            for mode in ("delete", "truncate", "persist", "wal")]


def thread_jobs(sandbox: Sandbox) -> list[Job]:
    usage = sandbox.run("threadtest3", ["-help"], {}).output
    return [Job(name, "threadtest3", [name])
            for name in re.findall(r"^   (\w+)$", usage, re.MULTILINE)]


CONFIGURATIONS: dict[str, tuple[Callable[[Sandbox], list[Job]], dict[str, str]]] = {
    "default": (veryquick_jobs, {}),
    "tiny": (veryquick_jobs, TINY),
    "segmented": (segmented_jobs, SEGMENTED),
    "mptest": (mptest_jobs, {}),
    "mptest-segmented": (mptest_jobs, TINY | SEGMENTED),
    "threads": (thread_jobs, TINY),
    "faults": (fault_jobs, {}),
}


def read_outcome(run: Run) -> Outcome:
    summary = re.findall(r"(\d+) errors out of (\d+) tests", run.output)
    if not summary:
        return Outcome(1, [UNFINISHED], run.counters)
    errors, tests = map(int, summary[-1])
    failed = re.findall(r"^failed test: (.*)$", run.output, re.MULTILINE)
    failed += ["(unnamed)"] * (errors - len(failed))
    if re.search(r"^Unfreed memory|files were left open$", run.output, re.MULTILINE):
        failed.append("(leak)")
    if run.status != 0 and (not failed or run.status < 0):
        failed.append(f"(exit status {run.status})")
    return Outcome(tests, failed, run.counters)


def run_job(sandbox: Sandbox, configuration: str, job: Job, logs: Path) -> Outcome:
    variables = CONFIGURATIONS[configuration][1]
    run = sandbox.run(job.program, job.arguments, variables)
    outcome = read_outcome(run)
    if not outcome.failed:
        return outcome
    log = logs / f"{job.name}.log"
    log.write_text(run.output)

    def failures_without(part: str) -> list[str]:
        dropped = LEFT_OUT_WITH.get(part.split(",")[0], {})
        kept = {name: value for name, value in variables.items() if name not in dropped}
        again = sandbox.run(job.program, job.arguments, {**kept, "SUITE_WITHOUT": part})
        return read_outcome(again).failed

    def take(names: list[str]) -> list[str]:
        outcome.failed = [name for name in outcome.failed if name not in names]
        return names

    for part, patterns in exclusions(job.name).items():
        listed = [name for name in outcome.failed if matches(name, patterns)]
        if listed and OPTIONAL_PARTS.get(part, {}).keys() <= variables.keys():
            still = failures_without(part)
            if UNFINISHED not in still:
                outcome.excluded += take([name for name in listed if name not in still])
    if outcome.failed:
        # A failure with no test's name may have another cause there, and excuses nothing.
        on_stock = [name for name in failures_without("bufpool") if not name.startswith("(")]
        outcome.failed_on_stock = take([name for name in outcome.failed if name in on_stock])
    if outcome.failed:
        print(f"FAILED {configuration} {job.name} ({len(outcome.failed)}): "
              f"{' '.join(outcome.failed[:20])}; see {log}", flush=True)
    return outcome


def run_configuration(sandbox: Sandbox, name: str, options: argparse.Namespace) -> Counter[str]:
    make_jobs, variables = CONFIGURATIONS[name]
    jobs = [job for job in make_jobs(sandbox) if matches(job.name, options.files or ["*"])]
    logs = options.sqlite / "logs" / name
    shutil.rmtree(logs, ignore_errors=True)
    logs.mkdir(parents=True)
    with ThreadPoolExecutor(options.jobs) as pool, (logs / "progress").open("w") as progress:
        def run_and_note(job: Job) -> Outcome:
            outcome = run_job(sandbox, name, job, logs)
            progress.write(f"{job.name}: {outcome.tests} tests, {len(outcome.failed)} failed, "
                           f"{len(outcome.excluded)} excluded\n")
            progress.flush()
            return outcome

        outcomes = list(pool.map(run_and_note, jobs))

    total: Counter[str] = Counter()
    for outcome in outcomes:
        total.update(outcome.counters, tests=outcome.tests, failed=len(outcome.failed),
                     excluded=len(outcome.excluded), on_stock=len(outcome.failed_on_stock))
    on_stock = " ".join(test for outcome in outcomes for test in outcome.failed_on_stock)
    print(f"{name}: {len(jobs)} files, {total['tests']} tests, {total['failed']} failed, "
          f"{total['excluded']} excluded; failing on stock too: {on_stock or 'none'}\n"
          f"{name}: {total['hits']} hits, {total['misses']} misses, "
          f"{total['evictions']} evictions, {total['pages_written']} pages written", flush=True)

    problems = {
        "the pool was hardly used":
            total["hits"] + total["misses"] <= LEAST_REQUESTS_A_JOB * len(jobs),
        "the tiny pool never evicted": "BUFPOOL_SIZE" in variables and not total["evictions"],
        # Among the fault tests, one loop repeats a single excluded check a thousand times.
        "too many tests are excluded":
            name != "faults" and total["excluded"] > MOST_EXCLUDED_SHARE * total["tests"],
    }
    for problem, found in problems.items():
        if found and not options.files:
            print(f"FAILED {name}: {problem}")
            total.update(tests=1, failed=1)
    return total


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("configurations", nargs="+", choices=CONFIGURATIONS)
    parser.add_argument("--sqlite", type=Path, default=Path("build/sqlite"),
                        help="the folder with SQLite's source and programs")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--files", nargs="*", help="glob patterns for file names, without .test")
    options = parser.parse_args()

    total: Counter[str] = Counter()
    with tempfile.TemporaryDirectory(prefix="bufpool-") as root:
        sandbox = Sandbox(Path(root), options.sqlite)
        for name in options.configurations:
            total += run_configuration(sandbox, name, options)
    skipped = total["excluded"] + total["on_stock"]
    passed = total["tests"] - total["failed"] - skipped
    print(f"{passed} passed, {total['failed']} failed, {skipped} skipped")
    return 1 if total["failed"] or not passed else 0


if __name__ == "__main__":
    sys.exit(main())
