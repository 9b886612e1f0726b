"""bufpool run --stats, and bufpool top."""
import contextlib
import os
import pathlib
import pty
import re
import resource
import shutil
import signal
import subprocess
import sys
import time
import unittest

from cli_support import BUFPOOL, BUILD, CommandTest, execute

STATS = (BUFPOOL, "run", "--stats", "--")
PRELUDE = """import os, signal, sqlite3, sys
def scan(name=sys.argv[1], before=""):
    db = sqlite3.connect(name, uri=True)
    db.executescript(before)
    db.execute("SELECT sum(length(body)) FROM t").fetchone()
    return db
def pause():
    print(os.getpid(), flush=True)
    sys.stdin.readline()
"""
NOTHING = "bufpool: no page of a database file was asked of the pool\n"


def number(text):
    return int(text.replace(",", ""))


def pages_read(summary):
    """By bufpool, and by the default pager."""
    return tuple(number(re.search(rf"(?m)^{name} +[\d.]+% +([\d,]+)$", summary)[1])
                 for name in ("bufpool", r"default pager \(estimate\)"))


class ObservedTest(CommandTest):
    def setUp(self):
        super().setUp()
        self.pages = self.database.stat().st_size // 4096

    def python(self, script):
        return sys.executable, "-c", PRELUDE + script, self.database

    def start(self, *command, environment=None, **options):
        process = subprocess.Popen([str(word) for word in command], text=True,
                                   stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                                   stderr=subprocess.PIPE,
                                   env={**os.environ, **(environment or {})}, **options)
        self.addCleanup(process.__exit__, None, None, None)
        self.addCleanup(process.kill)
        return process

    @staticmethod
    def resume(process):
        process.stdin.write("\n")
        process.stdin.flush()


class Summary(ObservedTest):
    def test_it_agrees_with_the_sql_tables(self):
        result = execute(*STATS, *self.python("""
first, second, third = scan(), scan(), scan()
print(*first.execute('''SELECT pages_read, default_pages_read, 100 * hit_rate,
    100 * default_hit_rate FROM bufpool_stats''').fetchone())"""))
        reads, default_reads, rate, default_rate = map(float, result.stdout.split())
        self.assertEqual((reads, default_reads), (self.pages, 3 * self.pages))
        self.assertEqual(pages_read(result.stderr), (reads, default_reads))
        for shown, wanted in zip(re.findall(r"([\d.]+)%", result.stderr), (rate, default_rate)):
            self.assertAlmostEqual(float(shown), wanted, delta=0.5)
        self.assertNotIn("Not pooled", result.stderr)

    def test_each_of_many_files_has_its_own_counts_and_pages(self):
        result = execute(*STATS, *self.python("""
def connect(number):
    db = sqlite3.connect(f"{sys.argv[1]}.{number}", isolation_level=None)
    db.executescript("PRAGMA synchronous=OFF; CREATE TABLE IF NOT EXISTS t(a); SELECT * FROM t")
    return db
for number in 7, 2, 5:
    connect(number).close()
held = [connect(number) for number in range(9) for _ in range(number + 1)]
for row in held[0].execute("SELECT path, file_requests, resident_pages = (SELECT count(*) FROM "
                           "bufpool_pages WHERE path = files.path) FROM bufpool_files AS files"):
    print(*row)"""))
        summed = re.findall(r"(?m)^ *(\d+) .* (/\S+)$", result.stderr)
        self.assertEqual(len(summed), 9)
        self.assertCountEqual(result.stdout.splitlines(),
                              [f"{path} {requests} 1" for requests, path in summed])

    def test_pages_that_were_read_ahead_are_counted(self):
        result = execute(*STATS, *self.python("""
print(*scan().execute("SELECT prefetches, pages_read FROM bufpool_stats").fetchone())"""),
                         environment={"BUFPOOL_READ_AHEAD": "always"})
        prefetches, reads = map(int, result.stdout.split())
        self.assertGreater(prefetches, 0)
        self.assertEqual(pages_read(result.stderr)[0], reads)

    def test_the_advice_follows_the_working_set(self):
        script = """import random
db = scan()
for key in random.Random(1).choices(range(3000), k=20000):
    db.execute("SELECT body FROM t WHERE id = ?", (key,)).fetchone()
os._exit(0)"""
        for size, advice in (("400K", r"1\.6 MiB in place of 400.* would raise"),
                             ("8M", r"2\.0 MiB would do about as well")):
            result = execute(BUFPOOL, "run", "--stats", "--size", size, *self.python(script))
            self.assertRegex(result.stderr, "Size advice: " + advice)

    def test_no_more_memory_is_advised_for_pages_that_were_read_once(self):
        for size in range(8, 200, 16):
            result = execute(BUFPOOL, "run", "--stats", f"--size={size}M", "sqlite3", self.database,
                             "SELECT sum(length(body)) FROM t")
            self.assertRegex(result.stderr, "Size advice: (?!.*would raise)")

    def test_it_comes_however_the_program_ends(self):
        for ending, status in (("sys.exit(3)", 3), ("os._exit(4)", 4), ("os.close(2)", 0),
                               ("os.kill(os.getpid(), 9)", -9), ("os.abort()", -6),
                               ("os.closerange(0, 4096); os._exit(0)", 0),
                               ("os.execlp('false', 'false')", 1)):
            with self.subTest(ending):
                result = execute(*STATS, *self.python("db = scan()\n" + ending), cwd=self.folder)
                self.assertEqual(result.returncode, status)
                self.assertEqual(pages_read(result.stderr), (self.pages, self.pages))

    def test_children_are_counted_once_each(self):
        result = execute(*STATS, *self.python("""
import subprocess
db = scan()
if os.fork() == 0:
    db.execute("SELECT sum(length(body)) FROM t").fetchone()
    scan()
    os._exit(0)
os.wait()
subprocess.run(["sqlite3", sys.argv[1], "SELECT sum(length(body)) FROM t"])"""))
        self.assertIn("to 1 database, from 3 processes", result.stderr)
        self.assertEqual(pages_read(result.stderr)[1], 3 * self.pages)

    def test_each_file_has_a_row_and_its_name_stays_text(self):
        other = self.folder / "a\033[2J\n%s.db"
        shutil.copy(self.database, other)
        result = execute(*STATS, *self.python("scan(); scan(); scan(sys.argv[2])"), other)
        rows = re.findall(r"(?m)^ *[\d,]+ +\S+% +[\d,]+ +\S+% +([\d,]+)  (.*)$", result.stderr)
        self.assertEqual(rows, [(str(2 * self.pages), str(self.database)),
                                (str(self.pages), f"{self.folder}/a\\x1b[2J\\x0a%s.db")])

    def test_databases_that_were_not_pooled_are_named_long_after_their_close(self):
        reasons = {"unlocked": "nolock=1", "mapped": "it is mapped", "foreign": "VFS 'unix'",
                   "attached": "VFS 'unix-excl'", "damaged": "not SQLite's"}
        for name in reasons:
            shutil.copy(self.database, self.folder / name)
        (self.folder / "damaged").write_bytes(b"x" * 8192)
        result = execute(*STATS, *self.python("""
scan("file:unlocked?nolock=1").close()
scan("mapped", "PRAGMA mmap_size=9999999").close()
scan("file:foreign?vfs=unix").close()
scan(before="ATTACH 'file:attached?vfs=unix-excl' AS a; DETACH a; ATTACH ':memory:' AS b").close()
try:
    scan("damaged")
except sqlite3.DatabaseError:
    pass
for name in ("unlocked", "mapped"):
    scan(name).close()"""), cwd=self.folder)
        found = dict(re.findall(r"(?m)^Not pooled: [^:]*/(\S+): (.*)$", result.stderr))
        self.assertEqual(found.keys(), reasons.keys())
        for name, reason in reasons.items():
            self.assertIn(reason, found[name])

    def test_a_database_that_is_not_pooled_shows_no_gain(self):
        result = execute(*STATS, *self.python("""
db = scan(f"file:{sys.argv[1]}?nolock=1", "SELECT max(body) FROM t")
print(*db.execute("SELECT file_requests, file_hit_rate FROM bufpool_files").fetchone())"""))
        self.assertEqual(result.stdout, "0 None\n")
        self.assertRegex(result.stderr, f"^{NOTHING}Not pooled")

    def test_nonsense_in_the_ledger_is_survived(self):
        for seed in range(5):
            result = execute(*STATS, *self.python(f"""import random
scan().close(); scan("file:" + sys.argv[1] + "?nolock=1").close()
chance, ledger = random.Random({seed}), os.open(os.environ["BUFPOOL_LEDGER"], os.O_WRONLY)
for _ in range(100):
    os.pwrite(ledger, chance.randbytes(1), chance.randrange(512))"""), errors="strict")
            self.assertEqual(result.returncode, 0)
            self.assertRegex(result.stderr, r"^bufpool: [^\x00-\x09\x0b-\x1f]*$")

    def test_a_program_without_sqlite(self):
        result = execute(*STATS, "cat", input="text")
        self.assertEqual((result.returncode, result.stdout, result.stderr), (0, "text", NOTHING))
        self.assert_fails(execute(*STATS, "./missing"), 127, r"^bufpool: cannot run [^\n]*\n$")

    def test_a_limit_on_file_size_costs_only_the_report(self):
        result = execute(*STATS, *self.python("scan(); print(1)"), preexec_fn=lambda:
                         resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096)))
        self.assertEqual((result.returncode, result.stdout), (0, "1\n"))
        self.assertIn("there will be no report", result.stderr)

    def test_a_stale_variable_opens_nothing(self):
        before = self.database.read_bytes()
        self.assert_prints(execute(BUFPOOL, "run", *self.python("scan()"),
                                   environment={"BUFPOOL_LEDGER": str(self.database)}), "")
        self.assertEqual(self.database.read_bytes(), before)


class StandingIn(ObservedTest):
    def test_the_program_starts_as_it_would_alone(self):
        def prepare():
            signal.signal(signal.SIGCHLD, signal.SIG_IGN)
            signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGUSR2})
            os.close(0)

        for program in (("grep", "^Sig[BI]", "/proc/self/status"), ("ls", "/proc/self/fd")):
            self.assertEqual(execute(*STATS, *program, preexec_fn=prepare).stdout,
                             execute(*program, preexec_fn=prepare).stdout)

    def test_a_signal_arrives_once_however_it_is_addressed(self):
        # Real-time signals queue, so a second delivery would show.
        process = self.start(*STATS, *self.python("""
numbers = {signal.SIGRTMIN, signal.SIGRTMIN + 1}
signal.pthread_sigmask(signal.SIG_BLOCK, numbers)
while True:
    print("ready", flush=True)
    while signal.sigwait(numbers) == signal.SIGRTMIN:
        print("got", end=" ")"""), start_new_session=True)
        self.assertEqual(process.stdout.readline(), "ready\n")
        for send in (os.kill, os.killpg, os.kill):
            send(process.pid, signal.SIGRTMIN)
            os.kill(process.pid, signal.SIGRTMIN + 1)
            self.assertEqual(process.stdout.readline(), "got ready\n")
        process.terminate()
        self.assertEqual((process.wait(), process.stderr.read()), (-signal.SIGTERM, NOTHING))

    def test_the_job_stops_and_goes_on(self):
        process = self.start(*STATS, *self.python("pause()"), preexec_fn=os.setpgrp)
        process.stdout.readline()
        os.killpg(process.pid, signal.SIGTSTP)
        self.assertEqual(os.WSTOPSIG(os.waitpid(process.pid, os.WUNTRACED)[1]), signal.SIGTSTP)
        os.killpg(process.pid, signal.SIGCONT)
        self.resume(process)
        self.assertEqual(process.wait(), 0)

    def test_a_stopped_group_goes_on_when_the_command_alone_is_continued(self):
        process = self.start(*STATS, *self.python("pause()"), preexec_fn=os.setpgrp)
        process.stdout.readline()
        os.killpg(process.pid, signal.SIGSTOP)
        os.waitpid(process.pid, os.WUNTRACED)
        process.send_signal(signal.SIGCONT)
        self.resume(process)
        self.assertEqual(process.wait(20), 0)

    def test_killing_the_command_kills_the_program(self):
        process = self.start(*STATS, *self.python("pause()"))
        process.stdout.readline()
        process.kill()
        self.assertEqual(process.stderr.read(), "")  # ends only when no process has it open

    def test_output_ends_when_the_program_closes_it(self):
        process = self.start(*STATS, *self.python("os.close(1); sys.stdin.readline()"))
        self.assertEqual(process.stdout.read(), "")
        self.assertIsNone(process.poll())


class Top(ObservedTest):
    def rows_of(self, process, **options):
        """Open connections, pages read, the default pager's, and the file; None if unlisted."""
        result = execute(options.pop("command", BUFPOOL), "top", "--processes", **options)
        self.assertEqual((result.returncode, result.stderr), (0, ""))
        part = re.search(rf"(?s)\(process {process}\)\n(.*?)Size advice", result.stdout)
        rows = re.findall(r"(?m)^ *(\d+) +[\d,]+ +\S+ +([\d,]+) +\S+ +([\d,]+)  (.*)$",
                          part[1]) if part else None
        return rows and [(*map(number, row[:3]), row[3]) for row in rows]

    def test_figures_are_live_for_each_way_of_publishing(self):
        script = "first = scan(); pause(); second = scan(); pause()"
        for option, variable in (("--publish", ""), ("--stats", ""), ("--", "1")):
            with self.subTest(option):
                process = self.start(BUFPOOL, "run", option, *self.python(script),
                                     environment={"BUFPOOL_PUBLISH": variable})
                for count in (1, 2):
                    self.assertEqual(self.rows_of(int(process.stdout.readline())),
                                     [(count, self.pages, count * self.pages, str(self.database))])
                    self.resume(process)

    def test_only_a_process_that_publishes_is_listed(self):
        process = self.start(*self.python(f"""
control = sqlite3.connect(":memory:")
control.enable_load_extension(True)
control.load_extension("{BUILD}/libbufpool")
db = scan()
for value in (1, 0, 1):
    pause()
    db.execute("SELECT bufpool_config('publish', ?)", (value,))
pause()"""))
        for listed in (False, True, False, True):
            self.assertEqual(self.rows_of(int(process.stdout.readline())),
                             [(1, 0, 0, str(self.database))] if listed else None)
            self.resume(process)

    def test_a_forked_child_is_listed_apart_and_only_while_it_lives(self):
        for option in ("--publish", "--stats"):
            process = self.start(BUFPOOL, "run", option, *self.python("""
db = scan()
if os.fork() == 0:
    first, second = scan(), scan()
    pause()
    os.kill(os.getpid(), 9)
os.wait()
pause()"""))
            child = int(process.stdout.readline())
            self.assertEqual(self.rows_of(child),
                             [(2, self.pages, 2 * self.pages, str(self.database))])
            self.resume(process)
            self.assertEqual(self.rows_of(int(process.stdout.readline())),
                             [(1, self.pages, self.pages, str(self.database))])
            self.assertIsNone(self.rows_of(child))

    def test_publishing_makes_no_named_file_and_no_thread(self):
        process = self.start(BUFPOOL, "run", "--publish", *self.python("scan().close(); pause()"),
                             environment={"BUFPOOL_SANDBOX": "1"})
        own = pathlib.Path("/proc", process.stdout.readline().strip())
        files = [entry.stat() for entry in (own / "fd").iterdir() if int(entry.name) > 2]
        self.assertEqual([(file.st_nlink, file.st_mode & 0o777) for file in files], [(0, 0o600)])
        self.assertEqual(len(list((own / "task").iterdir())), 1)

    @unittest.skipUnless(os.geteuid() == 0, "only root can run a command as another user")
    def test_another_user_sees_nothing(self):
        process = self.start(BUFPOOL, "run", "--publish", *self.python("db = scan(); pause()"))
        number_of_process = int(process.stdout.readline())
        self.folder.chmod(0o755)
        copy = shutil.copy(BUFPOOL, self.folder)
        self.assertIsNotNone(self.rows_of(number_of_process, command=copy))
        self.assertIsNone(self.rows_of(number_of_process, command=copy, user=65534))

    def test_on_a_terminal_it_goes_on_and_shows_rates(self):
        process = self.start(BUFPOOL, "run", "--publish", *self.python("db = scan(); pause()"))
        process.stdout.readline()
        screen, terminal = pty.openpty()
        self.addCleanup(os.close, screen)
        with subprocess.Popen([BUFPOOL, "top"], stdout=terminal,
                              env={**os.environ, "TERM": "xterm"}) as top:
            os.close(terminal)
            shown, deadline = b"", time.monotonic() + 60
            with contextlib.suppress(OSError):
                while b"per s" not in shown and time.monotonic() < deadline:
                    shown += os.read(screen, 65536)
            top.send_signal(signal.SIGINT)
        self.assertEqual(top.returncode, -signal.SIGINT)
        self.assertIn(b"per s", shown)
        self.assertGreaterEqual(shown.count(b"\033[H"), 2)
