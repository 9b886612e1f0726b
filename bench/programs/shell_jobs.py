"""Runs a job in the sqlite3 shell, with a new process for each round."""
import dataclasses
import os
import pathlib
import re
import select
import subprocess
import time
import zlib

from contenders import Contender, Failure, Options, Round, expect, memory

ANALYTIC_QUERIES = """\
SELECT strftime('%Y-%m', created, 'unixepoch') AS month, count(*), avg(length(body)) FROM posts
    WHERE created >= 1700000000 - 365 * 86400 GROUP BY month;
SELECT board, count(*), max(created) FROM threads JOIN posts ON thread_id = threads.id
    WHERE board > 10 GROUP BY board;
SELECT name, sum(length(body)) AS written FROM users JOIN posts ON author_id = users.id
    WHERE users.id <= 100 GROUP BY users.id ORDER BY written DESC, name LIMIT 20;
SELECT * FROM (SELECT board, title, row_number() OVER (PARTITION BY board
    ORDER BY post_count DESC, id) AS place FROM threads) WHERE place <= 3;
SELECT posts / 10, count(*) FROM (SELECT count(*) AS posts FROM posts GROUP BY author_id)
    GROUP BY 1;
SELECT count(*) FROM posts WHERE body LIKE '%bakudo%';
"""
TIMER = re.compile(r"^Run Time: real ([\d.]+) .*\n", re.MULTILINE)


@dataclasses.dataclass(frozen=True)
class Job:
    database: str
    script: str
    writes: bool


# They run in the data's folder.
JOBS = {
    "import": Job("empty.db", ".import --csv posts.csv posts\n", writes=True),
    "index": Job("forum.db", "CREATE INDEX posts_by_both ON posts(author_id, thread_id);\n",
                 writes=True),
    "vacuum": Job("forum.db", "VACUUM;\n", writes=True),
    "search": Job("search.db", ".read search.sql\n", writes=False),
    "analytic": Job("forum.db", ANALYTIC_QUERIES, writes=False),
}


def checksum_of_pages(database: pathlib.Path) -> int:
    """Leaves out the header, which differs with the journal mode."""
    checksum = 0
    with open(database, "rb") as file:
        file.seek(100)
        while block := file.read(1 << 20):
            checksum = zlib.crc32(block, checksum)
    return checksum


def watch(process: subprocess.Popen[bytes]) -> tuple[int, int]:
    """Waits for its end, and returns the most anonymous and resident memory that were seen."""
    anonymous = resident = 0
    ended = os.pidfd_open(process.pid)
    while not select.select([ended], [], [], 0.02)[0]:
        sizes = memory(process.pid, "status")
        anonymous = max(anonymous, sizes.get("RssAnon", 0))
        resident = max(resident, sizes.get("VmRSS", 0))
    os.close(ended)
    return anonymous, resident


class Shell:
    """One contender's runs of one job."""

    def __init__(self, job: Job, contender: Contender, options: Options,
                 folder: pathlib.Path) -> None:
        self.job, self.contender, self.options, self.folder = job, contender, options, folder
        self.database = folder / "app.db"
        self.answers: set[int] = set()

    def start(self) -> None:
        self.query, self.identity = self.contender.identity()
        (self.folder / "job.sql").write_text(
            f".output {os.devnull}\n{self.contender.pragmas}\n.output\n"
            f".timer on\n{self.job.script}.timer off\n{self.query};\n")

    def measure(self) -> Round:
        if not self.database.exists():
            self.contender.copy_database(self.options.data / self.job.database, self.database)
        command = [*self.options.profiler, *self.contender.launcher(), "sqlite3", "-batch", "-bail",
                   "-init", os.devnull, str(self.database)]
        with open(self.folder / "job.sql") as script, open(self.folder / "rows", "w") as rows:
            start = time.monotonic()
            with subprocess.Popen(command, env=self.contender.environment(), cwd=self.options.data,
                                  stdin=script, stdout=rows) as process:
                anonymous, resident = watch(process)
            seconds = time.monotonic() - start
        if process.returncode != 0:
            raise Failure(f"the shell failed with status {process.returncode}")
        printed = (self.folder / "rows").read_text()
        *answer, identity = TIMER.sub("", printed).splitlines()
        expect(self.query, identity, self.identity)
        if self.job.writes:
            self.answers.add(checksum_of_pages(self.database))
            self.database.unlink()
            latencies = []
        else:
            self.answers.add(zlib.crc32("\n".join(answer).encode()))
            latencies = [float(each) for each in TIMER.findall(printed)]
        return Round(1 / seconds, latencies, 0, [anonymous], [resident])

    def finish(self) -> None:
        """Each round has checked itself."""

    def stop(self) -> None:
        """No process outlives its round."""
