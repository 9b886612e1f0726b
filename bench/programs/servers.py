"""Runs the forum under gunicorn, Node or PHP-FPM, loads it, and checks what it did."""
import contextlib
import http.client
import os
import pathlib
import re
import shutil
import socket
import sqlite3
import string
import subprocess
import time
import urllib.parse
import zlib

import forum
from contenders import Contender, Failure, Options, Round, expect, memory, output

SITES = pathlib.Path(__file__).resolve().parent / "sites"
CONNECTIONS = 8
SCRIPTED_REQUESTS = 50
# Each load takes its serial numbers from a range of its own. A second has room for this many.
SERIALS_PER_SECOND = 250_000


class Server:
    """One contender's server, on its own database. It lives through all the rounds of a case."""

    def __init__(self, program: str, workers: int, contender: Contender, options: Options,
                 folder: pathlib.Path) -> None:
        self.program, self.workers, self.contender = program, workers, contender
        self.options, self.folder = options, folder
        self.database, self.socket = folder / "app.db", folder / "http.sock"
        self.requests = (options.data / "requests.txt").read_text()
        self.lines = self.requests.splitlines()
        self.processes: list[subprocess.Popen[bytes]] = []
        self.acknowledged: list[int] = []
        self.next_serial = SCRIPTED_REQUESTS
        self.answers: set[int] = set()

    def spawn(self, command: list[str], environment: dict[str, str] | None = None) -> None:
        with open(self.folder / "log", "ab") as log:
            self.processes.append(subprocess.Popen(
                command, env=environment, cwd=self.folder, stdin=subprocess.DEVNULL, stdout=log,
                stderr=log))

    def launch(self) -> None:
        contender, tools = self.contender, self.options.tools
        site = {"FORUM_DATABASE": str(self.database), "FORUM_PRAGMAS": contender.pragmas,
                "FORUM_KEEP": str(int(contender.wal))}
        environment = contender.environment() | site
        if self.program == "django":
            self.spawn([*contender.launcher(), "/usr/bin/python3", "-B", "-m", "gunicorn",
                        "--workers", str(self.workers), "--bind", f"unix:{self.socket}",
                        "--pythonpath", str(SITES), "django_site:application"], environment)
        elif self.program == "node":
            extension = str(contender.build / "libbufpool.so") if contender.peer else ""
            self.spawn(["node", str(SITES / "node_site.js"), str(self.socket), str(self.workers)],
                       environment | {"NODE_PATH": str(tools / "node/node_modules"),
                                      "FORUM_EXTENSION": extension})
        else:
            self.prepare_php(site)
            self.spawn([*contender.launcher(), str(tools / "servers/php-fpm"), "--nodaemonize",
                        "-n", "-d", "zend_extension=opcache", "-d", "extension=pdo",
                        "-d", "extension=pdo_sqlite", "-y", str(self.folder / "php-fpm.conf")],
                       contender.environment())
            self.spawn([str(tools / "servers/nginx"), "-p", str(self.folder), "-e", "stderr",
                        "-c", "nginx.conf"])

    def prepare_php(self, site: dict[str, str]) -> None:
        """Under root, the workers change to www-data, as Debian has them do."""
        # The opcode cache passes over a file that has just changed, so the copy keeps its date.
        shutil.copy2(SITES / "php_site.php", self.folder / "index.php")
        for name in "php-fpm.conf", "nginx.conf":
            (self.folder / name).write_text(string.Template((SITES / name).read_text()).substitute(
                site, folder=self.folder, workers=self.workers))
        if os.geteuid() == 0:
            for path in self.folder, self.database, self.folder / "index.php":
                shutil.chown(path, "www-data", "www-data")
            with open(self.folder / "php-fpm.conf", "a") as file:
                file.write("user = www-data\nlisten.owner = www-data\n")
            with open(self.folder / "nginx.conf", "a") as file:
                file.write("user www-data;\n")

    def worker_ids(self) -> list[int]:
        master = self.processes[0].pid
        children = pathlib.Path(f"/proc/{master}/task/{master}/children")
        return [int(pid) for pid in children.read_text().split()]

    def failure(self, message: str) -> Failure:
        return Failure(f"{message}\n{(self.folder / 'log').read_text()[-3000:]}")

    def fetch(self, path: str, body: str = "") -> str:
        with contextlib.closing(http.client.HTTPConnection("localhost")) as connection:
            connection.sock = socket.socket(socket.AF_UNIX)
            connection.sock.settimeout(90)
            connection.sock.connect(str(self.socket))
            connection.request("POST" if body else "GET", path, body or None)
            response = connection.getresponse()
            if response.status != 200:
                raise self.failure(f"{path} gave status {response.status}")
            return response.read().decode()

    def wait_until_ready(self) -> None:
        deadline = time.monotonic() + 60
        while time.monotonic() < deadline and all(each.poll() is None for each in self.processes):
            with contextlib.suppress(OSError, Failure):
                if len(self.worker_ids()) == self.workers and self.fetch("/profile/1?user=1"):
                    return
            time.sleep(0.05)
        raise self.failure("the server did not start")

    def start(self) -> None:
        """Also plays the first requests one at a time, for answers that can be compared."""
        self.contender.copy_database(self.options.data / "forum.db", self.database)
        self.launch()
        self.wait_until_ready()
        pages = []
        for serial in range(SCRIPTED_REQUESTS):
            path, _, body = self.lines[serial].partition(" ")
            pages.append(self.fetch(f"{path}&serial={serial}", body))
            self.acknowledged.append(serial)
        self.answers.add(zlib.crc32("".join(pages).encode()))
        self.check_identity()
        self.load(self.options.seconds, [])

    def check_identity(self) -> None:
        query, answer = self.contender.identity()
        for _ in range(2 * self.workers):
            expect(query, self.fetch("/value/0?sql=" + urllib.parse.quote(query)), answer)

    def load(self, seconds: float, prefix: list[str]) -> list[list[int]]:
        """The serial number, status, start and end of each request."""
        log = output([*prefix, str(self.options.tools / "load"), str(self.socket), str(CONNECTIONS),
                      str(seconds), str(self.next_serial)], text=self.requests)
        self.next_serial += CONNECTIONS + int(seconds * SERIALS_PER_SECOND)
        rows = [[int(field) for field in line.split()] for line in log.splitlines()]
        self.acknowledged += [serial for serial, status, _, _ in rows if status == 200]
        return rows

    def measure(self) -> Round:
        """The server has been idle, so a lead-in goes before the time that counts."""
        seconds, profiler = self.options.seconds, self.options.profiler
        lead_in = min(0.2, seconds)
        if profiler:
            profiler = [*profiler, "-p", ",".join(map(str, self.worker_ids())), "--"]
        rows = self.load(lead_in + seconds, profiler)
        sizes = [memory(pid, "smaps_rollup") for pid in self.worker_ids()]
        served = [(start / 1e6, end / 1e6) for _, status, start, end in rows
                  if status == 200 and end / 1e6 >= lead_in]
        if not served:
            raise self.failure("no request succeeded")
        return Round(rate=sum(end < lead_in + seconds for _, end in served) / seconds,
                     latencies=[end - start for start, end in served],
                     errors=sum(status != 200 for _, status, _, _ in rows),
                     anonymous=[size["Anonymous"] for size in sizes],
                     proportional=[size["Pss"] for size in sizes])

    def finish(self) -> None:
        """Stock SQLite must find what the server shows, and every reply that it acknowledged."""
        self.check_identity()
        replies = {}
        for serial in self.acknowledged:
            reply = re.fullmatch(r"/reply/(\d+)\?user=(\d+) (.*)",
                                 self.lines[serial % len(self.lines)])
            if reply:
                replies[forum.NOW + serial] = (int(reply[1]), int(reply[2]), reply[3])
        shown = {thread: re.findall(r'id="post-(\d+)"', self.fetch(f"/thread/{thread}?user=1"))
                 for thread, _, _ in list(replies.values())[-20:]}
        self.stop()
        with contextlib.closing(sqlite3.connect(self.database)) as db:
            for thread, posts in shown.items():
                expect(f"the posts of thread {thread}", posts, [str(row[0]) for row in db.execute(
                    "SELECT id FROM posts WHERE thread_id = ? ORDER BY id DESC LIMIT 20",
                    (thread,))])
            stored = {row[0]: row[1:] for row in db.execute(
                "SELECT created, thread_id, author_id, body FROM posts WHERE created >= ?",
                (forum.NOW,))}
            for created, wanted in replies.items():
                expect("an acknowledged reply", stored.get(created), wanted)
            for table in "users", "threads":
                expect(f"the posts that {table} count", *db.execute(
                    f"SELECT sum(post_count), (SELECT count(*) FROM posts) FROM {table}"
                ).fetchone())

    def stop(self) -> None:
        while self.processes:
            process = self.processes.pop()
            process.terminate()
            process.wait()
