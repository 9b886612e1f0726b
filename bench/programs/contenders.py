"""The ways of running a program, and what is measured of each."""
import contextlib
import dataclasses
import os
import pathlib
import shutil
import sqlite3
import subprocess

TUNING = "PRAGMA cache_size=-65536;PRAGMA mmap_size=1073741824;"


class Failure(Exception):
    """A run that went wrong, so that its figures would mean nothing."""


@dataclasses.dataclass(frozen=True)
class Contender:
    name: str
    label: str
    # WAL mode, and in a server, connections that outlive a request.
    wal: bool = False
    pragmas: str = ""
    # For bufpool: the stock contender that differs in nothing else, its build, and its settings.
    peer: str = ""
    build: pathlib.Path = pathlib.Path()
    settings: dict[str, str] = dataclasses.field(default_factory=dict)

    def launcher(self) -> list[str]:
        return [str(self.build / "bufpool"), "run", "--"] if self.peer else []

    def environment(self) -> dict[str, str]:
        return os.environ | {f"BUFPOOL_{name.upper()}": value
                             for name, value in self.settings.items()}

    def copy_database(self, source: pathlib.Path, copy: pathlib.Path) -> None:
        """The copy is synced, so that no run pays for writing it."""
        shutil.copyfile(source, copy)
        if self.wal:
            with contextlib.closing(sqlite3.connect(copy)) as db:
                db.execute("PRAGMA journal_mode=WAL")
        with open(copy, "rb") as file:
            os.fsync(file.fileno())

    def identity(self) -> tuple[str, str]:
        """A query of one value, and its answer in a program that runs as this contender."""
        terms = ["(SELECT * FROM pragma_journal_mode)",
                 "(SELECT cache_size = -65536 FROM pragma_cache_size)",
                 "(SELECT count(*) > 0 FROM pragma_function_list WHERE name = 'bufpool_version')"]
        answers = ["wal" if self.wal else "delete", str(int(bool(self.pragmas))),
                   str(int(bool(self.peer)))]
        if self.peer:
            terms.append("(SELECT min(pooled) FROM bufpool_files WHERE path LIKE '%/app.db')")
            answers.append("1")
        for name in self.settings:
            terms.append(f"bufpool_config('{name}')")
            answers.append(output([*self.launcher(), "sqlite3", "-init", os.devnull, ":memory:",
                                   f"SELECT {terms[-1]}"], self.environment()).strip())
        return "SELECT " + " || ' ' || ".join(terms), " ".join(answers)


CONTENDERS = [
    Contender("shipped", "stock, as shipped"),
    Contender("bufpool", "bufpool", peer="shipped"),
    Contender("wal", "stock, WAL", wal=True),
    Contender("bufpool-wal", "bufpool, WAL", wal=True, peer="wal"),
    Contender("tuned", "stock, tuned", wal=True, pragmas=TUNING),
]


@dataclasses.dataclass
class Round:
    rate: float
    latencies: list[float]
    errors: int
    # Each worker's memory, in bytes.
    anonymous: list[int]
    proportional: list[int]


@dataclasses.dataclass
class Options:
    tools: pathlib.Path
    data: pathlib.Path
    seconds: float
    # `perf record` with its options, or nothing.
    profiler: list[str]


def output(command: list[str], environment: dict[str, str] | None = None, text: str = "") -> str:
    done = subprocess.run(command, env=environment, input=text, capture_output=True, text=True)
    if done.returncode != 0:
        raise Failure(f"{command[0]} failed with status {done.returncode}: {done.stderr.strip()}")
    return done.stdout


def memory(pid: int, file: str) -> dict[str, int]:
    """The sizes in a file of /proc/PID, in bytes."""
    rows = [line.split() for line in pathlib.Path(f"/proc/{pid}/{file}").read_text().splitlines()]
    return {row[0].rstrip(":"): 1024 * int(row[1]) for row in rows if row[-1] == "kB"}


def expect(what: str, found: object, wanted: object) -> None:
    if found != wanted:
        raise Failure(f"{what}: expected {wanted!r}, found {found!r}")
