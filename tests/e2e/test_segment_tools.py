"""bufpool convert and bufpool check, as a user runs them."""
import contextlib
import os
import pty
import resource
import shutil
import signal
import sqlite3
import subprocess
import tempfile
import threading
import unittest
import zlib
from pathlib import Path

BUFPOOL = Path(os.environ.get("BUFPOOL_BUILD", "build"), "bufpool").resolve()
FIXTURE = Path("tests/fixtures/version-1.db").resolve()
SEGMENT = 65536


def connect(path):
    return contextlib.closing(sqlite3.connect(path, isolation_level=None))


def make_plain(path, rows=100, pragmas="", row_bytes=3000):
    with connect(path) as db:
        db.executescript(f"""{pragmas}; CREATE TABLE t (id INTEGER PRIMARY KEY, x);
            WITH n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n LIMIT {rows})
            INSERT INTO t SELECT i, printf('%0{row_bytes}d', i) FROM n""")


def query(path, sql):
    with connect(path) as db:
        return db.execute(sql).fetchall()


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


def limited(which, value):
    return lambda: resource.setrlimit(which, (value, value))


def edit(path, old, new):
    Path(path).write_bytes(Path(path).read_bytes().replace(old, new, 1))


class ToolTest(unittest.TestCase):
    def setUp(self):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.addCleanup(os.chdir, os.getcwd())
        os.chdir(folder.name)

    def bufpool(self, *arguments, status=0, **options):
        result = subprocess.run([BUFPOOL, *arguments], capture_output=True, text=True, **options)
        self.assertEqual(result.returncode, status, result.stderr)
        return result

    def assert_fails(self, arguments, cause, status=1, **options):
        before = contents(".")
        result = self.bufpool(*arguments, status=status, **options)
        self.assertIn(cause, result.stderr)
        self.assertEqual(result.stdout, "")
        self.assertTrue(contents(".") == before, "a file was changed")


class Convert(ToolTest):
    def test_round_trip_keeps_rows_page_size_and_journal_mode(self):
        for page_size, mode in [(512, "delete"), (4096, "wal"), (65536, "delete")]:
            with self.subTest(page_size=page_size):
                plain, segmented, back = (f"{name}{page_size}" for name in "psb")
                pragmas = f"PRAGMA page_size={page_size}; PRAGMA journal_mode={mode}"
                make_plain(plain, pragmas=pragmas)
                self.bufpool("convert", plain, segmented, "--segment-size", "64K")
                self.assertEqual(os.path.getsize(f"{segmented}/1"), SEGMENT)
                self.assertIn("segments of 65536", self.bufpool("check", segmented).stdout)
                self.bufpool("convert", segmented, back)
                for sql in ["SELECT * FROM t", "PRAGMA page_size", "PRAGMA journal_mode"]:
                    self.assertEqual(query(back, sql), query(plain, sql))
        self.assertEqual(len(os.listdir()), 9)

    def test_segment_size_defaults_to_64m_and_can_be_changed(self):
        make_plain("plain")
        self.bufpool("convert", "plain", "large")
        self.assertIn("segments of 67108864", self.bufpool("check", "large").stdout)
        self.bufpool("convert", "large/", "small/", "--segment-size=128K")
        self.assertIn("segments of 131072", self.bufpool("check", "small").stdout)

    def test_names_are_never_read_as_uris(self):
        make_plain("plain")
        os.rename("plain", "file:a?mode=ro#%41 é")
        self.bufpool("convert", "file:a?mode=ro#%41 é", ":memory:")
        self.bufpool("convert", ":memory:", "b?segment_size=1M")
        os.rename("b?segment_size=1M", "back")
        self.assertEqual(query("back", "SELECT count(*) FROM t"), [(100,)])

    def test_empty_database_converts(self):
        Path("empty").touch()
        self.bufpool("convert", "empty", "segmented")
        self.assertIn("ok", self.bufpool("check", "segmented").stdout)

    def test_private_database_stays_private(self):
        make_plain("plain")
        os.chmod("plain", 0o600)
        self.bufpool("convert", "plain", "segmented")
        self.bufpool("convert", "segmented", "back")
        for name in ["segmented", "segmented/0", "back"]:
            self.assertEqual(os.stat(name).st_mode & 0o077, 0, name)

    def test_copy_is_as_private_as_the_segments(self):
        make_plain("plain")
        self.bufpool("convert", "plain", "segmented")
        for name in ["state", "0"]:
            os.chmod(f"segmented/{name}", 0o600)
        self.bufpool("convert", "segmented", "back")
        self.assertEqual(os.stat("back").st_mode & 0o077, 0)

    def test_tools_work_inside_bufpool_run(self):
        make_plain("plain")
        self.bufpool("run", "--", BUFPOOL, "convert", "plain", "segmented")
        self.assertIn(": ok", self.bufpool("run", "--", BUFPOOL, "check", "segmented").stdout)

    def test_live_database_is_copied_at_one_instant(self):
        make_plain("live", rows=3000, pragmas="PRAGMA journal_mode=wal")
        done, started = threading.Event(), threading.Event()

        def write():
            with connect("live") as db:
                version = 0
                while not done.is_set():
                    version += 1
                    db.execute("UPDATE t SET x = printf('%03000d', ?) WHERE id % 99 = 0", [version])
                    started.set()

        writer = threading.Thread(target=write)
        writer.start()
        try:
            started.wait(60)
            self.bufpool("convert", "live", "copy", "--segment-size", "1M")
        finally:
            done.set()
            writer.join()
        self.bufpool("convert", "copy", "back")
        self.assertEqual(query("back", "SELECT count(DISTINCT x) FROM t WHERE id % 99 = 0"), [(1,)])

    def test_nothing_is_overwritten(self):
        make_plain("plain")
        Path("file").write_text("mine")
        Path("folder").mkdir()
        Path("link").symlink_to("nowhere")
        Path("old-wal").write_text("left over")
        for name in ["plain", "file", "folder", "link", "old"]:
            self.assert_fails(["convert", "plain", name], "already exists")

    def test_bad_input_is_named_and_leaves_nothing(self):
        make_plain("plain")
        Path("text").write_text("not a database\n" * 100)
        self.assert_fails(["convert", "absent", "new"], "absent: No such file")
        self.assert_fails(["convert", "text", "new"], "not a database")
        self.assert_fails(["convert", "plain", "absent/new"], "absent/new: No such file")
        self.assert_fails(["convert", "plain", "new", "--segment-size", "4K"], "multiple of 64K", 2)

    def test_full_disk_leaves_nothing(self):
        make_plain("plain")
        small = limited(resource.RLIMIT_FSIZE, 100000)
        self.assert_fails(["convert", "plain", "new"], "File too large", preexec_fn=small)
        self.bufpool("convert", "plain", "segmented")
        self.assert_fails(["convert", "segmented", "new"], "disk I/O error", preexec_fn=small)

    def test_interruption_leaves_nothing(self):
        make_plain("plain", rows=4, row_bytes=1000000)
        hook = Path(self.enterContext(tempfile.TemporaryDirectory()), "hook.so")
        # The command asks for this after each step of the copy.
        source = ("#include <signal.h>\n"
                  "int sqlite3_backup_remaining(void *backup) { return raise(SIGTERM); }")
        subprocess.run(["cc", "-shared", "-fPIC", "-o", hook, "-xc", "-"], input=source, text=True,
                       check=True)
        process = subprocess.run([BUFPOOL, "convert", "plain", "new", "--segment-size", "64K"],
                                 env={**os.environ, "LD_PRELOAD": str(hook)})
        self.assertEqual(process.returncode, -signal.SIGTERM)
        self.assertEqual(os.listdir(), ["plain"])

    def test_progress_shows_only_on_a_terminal(self):
        make_plain("plain")
        self.assertEqual(self.bufpool("convert", "plain", "quiet").stderr, "")
        ours, theirs = pty.openpty()
        subprocess.run([BUFPOOL, "convert", "plain", "shown"], stderr=theirs, check=True,
                       env={**os.environ, "TERM": "xterm"})
        os.close(theirs)
        self.assertIn(b"copying pages", os.read(ours, 4096))
        os.close(ours)

    def test_thousands_of_segments_work_with_256_descriptors(self):
        make_plain("plain", rows=132, row_bytes=1000000)
        few = limited(resource.RLIMIT_NOFILE, 256)
        self.bufpool("convert", "plain", "many", "--segment-size", "64K", preexec_fn=few)
        self.assertGreater(len(os.listdir("many")), 2000)
        self.bufpool("check", "many", preexec_fn=few)
        self.bufpool("convert", "many", "back", preexec_fn=few)
        self.assertTrue(Path("back").read_bytes()[100:] == Path("plain").read_bytes()[100:])


class Check(ToolTest):
    DAMAGE = {
        "db/0 is missing": lambda: os.remove("db/0"),
        "db/3 is missing": lambda: os.remove("db/3"),
        "db/6 is missing": lambda: os.remove("db/6"),
        "db/3 is too short": lambda: os.truncate("db/3", SEGMENT - 1),
        "db/4 is too short": lambda: os.truncate("db/4", 0),
        "db/6 is too short": lambda: os.truncate("db/6", 4096),
        "db/2 is too long": lambda: os.truncate("db/2", SEGMENT + 1),
        "db/manifest is damaged: it does not": lambda: edit("db/manifest", b"65536", b"131072"),
        "db/manifest is damaged, or": lambda: os.truncate("db/manifest", 0),
        "format version 2": lambda: edit("db/manifest", b"version 1", b"version 2"),
        "db is not a segmented database": lambda: os.remove("db/manifest"),
        "db/state is missing": lambda: os.remove("db/state"),
        "db/state is damaged": lambda: edit("db/state", b"state", b"State"),
    }

    def test_damage_is_named_and_nothing_is_changed(self):
        make_plain("plain")
        self.bufpool("convert", "plain", "good", "--segment-size", "64K")
        for cause, damage in self.DAMAGE.items():
            with self.subTest(cause):
                shutil.rmtree("db", ignore_errors=True)
                shutil.copytree("good", "db")
                damage()
                self.assert_fails(["check", "db"], cause)
                self.assert_fails(["convert", "db", "new"], cause)

    def test_damaged_page_is_found_in_both_layouts(self):
        make_plain("plain")
        self.bufpool("convert", "plain", "db", "--segment-size", "64K")
        for database, file in [("plain", "plain"), ("db", "db/1")]:
            with open(file, "r+b") as damaged:
                damaged.seek(5 * 4096)
                damaged.write(b"\xff" * 4096)
            self.assert_fails(["check", database], "Page")

    def test_what_is_not_a_database_is_named(self):
        os.mkfifo("pipe")
        self.assert_fails(["check", "absent"], "No such file")
        self.assert_fails(["check", "pipe"], "neither a file nor a folder")

    def test_applications_own_collation_and_function_are_not_damage(self):
        for name, index in [("collation", "x COLLATE backwards"), ("function", "twice(x)")]:
            make_plain(name)
            with connect(name) as db:
                db.create_collation("backwards", lambda a, b: (a < b) - (a > b))
                db.create_function("twice", 1, lambda x: x * 2, deterministic=True)
                db.execute(f"CREATE INDEX i ON t ({index})")
            self.assertIn("not checked", self.bufpool("check", name).stderr)

    def test_wal_that_was_there_is_read_and_left_alone(self):
        make_plain("live", pragmas="PRAGMA journal_mode=wal")
        with connect("live") as db:
            db.execute("INSERT INTO t VALUES (NULL, zeroblob(400000))")
            pages = db.execute("PRAGMA page_count").fetchone()[0]
            subprocess.run(["cp", "live", "db"], check=True)
            subprocess.run(["cp", "live-wal", "db-wal"], check=True)
        before = contents(".")
        self.assertIn(f"{pages} pages", self.bufpool("check", "db").stdout)
        self.assertTrue(before.items() <= contents(".").items())


class Format(ToolTest):
    def test_version_1_fixture_opens_with_its_wal(self):
        shutil.copytree(FIXTURE, "db")
        self.bufpool("check", "db")
        self.bufpool("convert", "db", "plain")
        rows = [(i, f"row {i} " * 40) for i in range(1, 201)] + [(201, "only in the WAL")]
        self.assertEqual(query("plain", "SELECT * FROM t"), rows)

    def test_files_are_as_the_format_page_says(self):
        make_plain("plain")
        self.bufpool("convert", "plain", "db", "--segment-size", "64K")
        text = b"bufpool segmented database\nversion 1\nsegment_size 65536\n"
        self.assertEqual(Path("db/manifest").read_bytes(),
                         text + b"checksum %08x\n" % zlib.crc32(text))
        state = Path("db/state").read_bytes()
        self.assertEqual(int.from_bytes(state[16:24], "little"), os.path.getsize("plain"))
        self.assertEqual(int.from_bytes(state[296:304], "little"), zlib.crc32(state[:296]))
        subprocess.run("(cd db && cat $(ls | grep -x '[0-9]*' | sort -n)) > joined", shell=True,
                       check=True)
        self.assertEqual(query("joined", "SELECT * FROM t"), query("plain", "SELECT * FROM t"))

    def test_stock_sqlite_refuses_the_folder_and_its_state_file(self):
        shutil.copytree(FIXTURE, "db")
        before = contents(".")
        for name in ["db", "db/state"]:
            with self.assertRaises(sqlite3.DatabaseError):
                query(name, "CREATE TABLE intruder (x)")
        self.assertTrue(contents(".") == before)
