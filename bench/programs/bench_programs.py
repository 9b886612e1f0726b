"""Measures real programs on stock SQLite and on bufpool. Run it by `make bench-programs`.

BUFPOOL_* variables reach every bufpool contender. The databases' copies go in $TMPDIR.
"""
import argparse
import contextlib
import dataclasses
import fnmatch
import functools
import pathlib
import re
import signal
import sys
import tempfile
from collections.abc import Callable

import forum
import tables
from contenders import CONTENDERS, Contender, Failure, Options, Round
from servers import Server
from shell_jobs import JOBS, Shell

SERVER_ROUNDS = 15
SHELL_ROUNDS = 11


@dataclasses.dataclass(frozen=True)
class Case:
    title: str
    runner: Callable[[Contender, Options, pathlib.Path], Server | Shell]
    is_server: bool
    # The contenders that run unless others are named.
    usual: list[str]


def server_case(title: str, program: str, workers: int, usual: list[str]) -> Case:
    return Case(title, functools.partial(Server, program, workers), True, usual)


def shell_case(title: str, job: str) -> Case:
    return Case(title, functools.partial(Shell, JOBS[job]), False, ["shipped", "bufpool", "tuned"])


EVERY = [contender.name for contender in CONTENDERS]
# better-sqlite3's own manual tells its users to turn WAL on.
ON_WAL = ["shipped", "wal", "bufpool-wal", "tuned"]
CASES = {
    "django": server_case("Django, 4 workers", "django", 4, EVERY),
    "node-1": server_case("better-sqlite3, 1 worker", "node", 1, ON_WAL),
    "node-2": server_case("better-sqlite3, 2 workers", "node", 2, ON_WAL),
    "php": server_case("PHP-FPM, 4 workers", "php", 4, EVERY),
    "import": shell_case("shell: import", "import"),
    "index": shell_case("shell: index build", "index"),
    "vacuum": shell_case("shell: VACUUM", "vacuum"),
    "search": shell_case("shell: FTS5 search", "search"),
    "analytic": shell_case("shell: analytic queries", "analytic"),
}


def names_among(known: list[str], patterns: str) -> list[str]:
    for pattern in patterns.split(","):
        if not fnmatch.filter(known, pattern):
            raise argparse.ArgumentTypeError(f"'{pattern}' is not one of: {', '.join(known)}")
    return [name for name in known
            if any(fnmatch.fnmatch(name, pattern) for pattern in patterns.split(","))]


def settings(text: str) -> dict[str, str]:
    if not re.fullmatch(r"[a-z_]+=[^,]*(,[a-z_]+=[^,]*)*", text):
        raise argparse.ArgumentTypeError(f"'{text}' is not NAME=VALUE,...")
    return {name: value for name, _, value in (each.partition("=") for each in text.split(","))}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--cases", type=functools.partial(names_among, list(CASES)), default=list(CASES),
        help=f"names or patterns, with commas: {', '.join(CASES)}")
    add("--contenders", type=functools.partial(names_among, EVERY),
        help=f"the same, of: {', '.join(EVERY)}")
    add("--rounds", type=int,
        help=f"default: {SERVER_ROUNDS} for a server, and {SHELL_ROUNDS} for the shell")
    add("--seconds", type=float, default=1, help="of a server's round (default: 1)")
    add("--posts", type=int, default=700_000, help="the forum's size (default: 700000)")
    add("--variant", type=settings, action="append", default=[], metavar="NAME=VALUE,...",
        help="also run bufpool with these settings; may be repeated. build=FOLDER takes another "
        "build of bufpool")
    add("--perf", type=pathlib.Path, metavar="FILE",
        help="run one round of one case and contender under `perf record`; ignore its figures")
    add("--build", type=pathlib.Path, default="build", help="the folder of bufpool's build")
    add("--markdown", type=pathlib.Path, metavar="FILE", help="default: BUILD/bench-programs.md")
    arguments = parser.parse_args()
    if arguments.rounds is not None and arguments.rounds < 1:
        parser.error("--rounds must be at least 1")
    if not 0 < arguments.seconds <= 600:
        parser.error("--seconds must be above 0, and at most 600")
    if arguments.posts < 100:
        parser.error("--posts must be at least 100")
    if arguments.perf:
        if len(arguments.cases) != 1 or len(arguments.contenders or []) != 1 or arguments.variant:
            parser.error("--perf needs one case, one contender and no variant")
        arguments.rounds = 1
    arguments.build = arguments.build.resolve()
    return arguments


def choose_contenders(case: Case, arguments: argparse.Namespace) -> list[Contender]:
    chosen = []
    for contender in CONTENDERS:
        if contender.name not in (arguments.contenders or case.usual):
            continue
        chosen.append(dataclasses.replace(contender, build=arguments.build))
        for variant in arguments.variant if contender.peer else []:
            text = ", ".join(f"{name}={value}" for name, value in variant.items())
            chosen.append(dataclasses.replace(
                contender, name=f"{contender.name}, {text}", label=f"{contender.label}, {text}",
                build=pathlib.Path(variant.get("build", arguments.build)).resolve(),
                settings={name: value for name, value in variant.items() if name != "build"}))
    return chosen


def run_case(case: Case, contenders: list[Contender], count: int,
             options: Options) -> tables.Result:
    """The contenders take turns, in reverse order every other round."""
    rounds: dict[str, list[Round]] = {contender.name: [] for contender in contenders}
    with contextlib.ExitStack() as cleanup:
        runners = []
        try:
            for contender in contenders:
                folder = cleanup.enter_context(tempfile.TemporaryDirectory(prefix="bufpool-"))
                runner = case.runner(contender, options, pathlib.Path(folder))
                runners.append(runner)
                cleanup.callback(runner.stop)
                runner.start()
            for number in range(count):
                for runner in runners[::-1] if number % 2 else runners:
                    rounds[runner.contender.name].append(runner.measure())
            for runner in runners:
                runner.finish()
        except (Failure, OSError) as error:
            raise Failure(f"{case.title}, {runner.contender.label}: {error}") from error
    answers = {runner.contender.name: runner.answers for runner in runners}
    if len(set().union(*answers.values())) != 1:
        raise Failure(f"{case.title}: the answers differ. Their checksums are {answers}")
    return tables.Result(case.title, case.is_server, contenders, rounds)


def main() -> None:
    arguments = parse_arguments()
    # Leaving by an exception stops the servers and removes the copies.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    tools = arguments.build / "bench-programs"
    profiler = []
    if arguments.perf:
        profiler = ["perf", "record", "-g", "-o", str(arguments.perf.resolve())]
    options = Options(tools, forum.cached(tools, arguments.posts), arguments.seconds, profiler)
    results = []
    for name in arguments.cases:
        case = CASES[name]
        count = arguments.rounds or (SERVER_ROUNDS if case.is_server else SHELL_ROUNDS)
        results.append(run_case(case, choose_contenders(case, arguments), count, options))
        print(tables.details(results[-1]), flush=True)
    print(tables.summary(results), end="")
    megabytes = (options.data / "forum.db").stat().st_size / 1e6
    (arguments.markdown or arguments.build / "bench-programs.md").write_text("\n".join([
        f"# Real programs\n\nThe forum has {arguments.posts:,} posts in {megabytes:.0f} MB. A "
        "ratio above 1 is faster; it is the median of the rounds, with their range. Memory is "
        "anonymous, except for PSS. With WAL, a server also keeps its connections. Tuned adds "
        "`cache_size` and `mmap_size` to that. The answers agree.\n",
        tables.summary(results), *map(tables.details, results)]))


if __name__ == "__main__":
    try:
        main()
    except Failure as failure:
        sys.exit(f"bench-programs: {failure}")
