"""Cuts a database short under a host that is copying it from the mapping (rule S2).

A host is a program in tests/clients/bus_errors. Its arguments are a database and, unless it is to
run on stock SQLite, the library. It answers each line of SQL with one line: the value or the error.
At the line `fault` it reads past the end of a mapped file of its own.
"""
import contextlib
import os
import re
import resource
import sqlite3
import subprocess
import tempfile
from pathlib import Path

from install_support import BUILD, CLIENTS, ScratchTest

HOSTS = CLIENTS / "bus_errors"
MEBIBYTE = 1 << 20
ROWS = 5000  # of a page each
SCAN = "SELECT sum(id) FROM t"
MOST_SCANS = 50  # a busy machine's slow reads wake read-ahead, which does without the mapping


def ask(host, line):
    print(line, file=host.stdin, flush=True)
    return host.stdout.readline().strip()


def bytes_touched(host, database):
    """How much of the database the host has read through a mapping."""
    sizes = re.findall(rf"(?s){re.escape(str(database))}\n.*?Rss: +(\d+) kB",
                       Path(f"/proc/{host.pid}/smaps").read_text())
    return sum(map(int, sizes)) * 1024


class BusErrorTest(ScratchTest):
    def scan_until_mapped(self, host, database):
        for _ in range(MOST_SCANS):
            self.assertEqual(ask(host, SCAN), str(ROWS * (ROWS + 1) // 2))
            if bytes_touched(host, database) > 12 * MEBIBYTE:
                break
        self.assertGreater(bytes_touched(host, database), 12 * MEBIBYTE)
        self.assertGreater(int(ask(host, "SELECT system_cache_reads FROM bufpool_stats")), ROWS / 2)

    def run_host(self, command, library, before, after, environment):
        folder = Path(tempfile.mkdtemp(dir=self.folder)).resolve()
        database = folder / "cut.db"
        # While this connection is open, the host keeps few of the file's pages in its pool.
        with contextlib.closing(sqlite3.connect(database, isolation_level=None)) as company:
            company.executescript(f"""
                PRAGMA synchronous = OFF; CREATE TABLE t(id INTEGER PRIMARY KEY, body);
                WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < {ROWS})
                INSERT INTO t SELECT i, zeroblob(3900) FROM n;
                PRAGMA journal_mode = WAL; SELECT count(*) FROM sqlite_master""")
            with subprocess.Popen([*command, database, *library], cwd=folder, text=True,
                                  stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                                  stderr=subprocess.PIPE, env=os.environ | environment) as host:
                resource.prlimit(host.pid, resource.RLIMIT_CORE, (0, 0))
                for line in before:
                    ask(host, line)
                if library:
                    self.scan_until_mapped(host, database)
                # Within a transaction, SQLite does not look at the file's size again.
                for line in ("BEGIN", "SELECT min(id) FROM t", *after):
                    ask(host, line)
                os.truncate(database, 12 * MEBIBYTE)
                errors = [ask(host, SCAN), ask(host, SCAN)]
                try:
                    output, report = host.communicate("fault\n", timeout=120)
                finally:
                    host.kill()
        return errors, host.returncode, output + report

    def check_host(self, *command, status, report, before=(), after=(), environment=None):
        """`status` and `report` are what the host's own fault must bring. It gets the lines
        `before` and `after` on either side of our handler's installation."""
        errors = []
        for library in ([], [BUILD / "libbufpool.so"]):
            outcome = self.run_host(command, library, before, after, environment or {})
            errors.append(outcome[0])
            self.assertIn("database disk image is malformed", outcome[0][0], outcome)
            self.assertEqual(outcome[1], status, outcome)
            self.assertRegex(outcome[2], report)
        self.assertEqual(*errors)
