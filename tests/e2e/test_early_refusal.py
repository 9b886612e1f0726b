"""Every command refuses a bad input or output before it copies or replays anything."""
import contextlib
import gzip
import os
import resource
import shutil
import sqlite3
import struct

from cli_support import BUFPOOL, BUILD, execute
from compare_support import QUICK, SCAN, CompareTest, contents

PAGE = 4096
WRITE = "DELETE FROM t WHERE id = 1;\n"


def forbid_writing():
    """A command that wrote one byte to any file would then fail for that reason."""
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))


def patch(path, offset, data):
    with open(path, "r+b") as file:
        file.seek(offset)
        file.write(data)


def grow(path, size):
    """Makes a sparse database of that size, all of which its header claims."""
    patch(path, 28, struct.pack(">I", size // PAGE))
    os.truncate(path, size // PAGE * PAGE)


DAMAGE = {
    "half is missing": (lambda path: os.truncate(path, 150 * PAGE), "it is cut short"),
    "one byte is missing": (lambda path: os.truncate(path, path.stat().st_size - 1), "cut short"),
    "the last page": (lambda path: patch(path, path.stat().st_size - PAGE, b"\xff" * 8), "damaged"),
    "the schema": (lambda path: patch(path, 100, b"\xff" * 8), "malformed"),
    "the page size": (lambda path: patch(path, 16, b"\x01\x23"), "not a database"),
    "a huge file's header": (lambda path: (os.truncate(path, 1 << 40), patch(path, 0, b"\1\2")),
                             "not a database"),
}


class RefusalTest(CompareTest):
    def setUp(self):
        super().setUp()
        self.scratch = self.folder / "scratch"
        self.scratch.mkdir()
        self.free = shutil.disk_usage(self.folder).free

    def assert_refused(self, command, message, status=1):
        before = sorted(self.folder.rglob("*"))
        result = execute(*command, environment={"TMPDIR": str(self.scratch)}, cwd=self.folder,
                         preexec_fn=forbid_writing)
        self.assert_fails(result, status, message)
        self.assertEqual(sorted(self.folder.rglob("*")), before)

    def copy(self, name="copy.db"):
        return shutil.copy(self.database, self.folder / name)

    def with_wal(self, name):
        """A copy of the database as a crash would leave it, with a commit in its WAL."""
        with contextlib.closing(sqlite3.connect(self.copy("live.db"), isolation_level=None)) as db:
            db.executescript("PRAGMA journal_mode=WAL; CREATE TABLE u AS SELECT * FROM t LIMIT 99")
            for tail in ("", "-wal"):
                shutil.copy(self.folder / f"live.db{tail}", self.folder / f"{name}{tail}")
        return self.folder / name


class Databases(RefusalTest):
    def test_damaged_database_is_not_copied(self):
        for name, (damage, message) in DAMAGE.items():
            damaged = self.copy()
            damage(damaged)
            attach = self.command(f"ATTACH '{damaged}' AS other; {SCAN}")
            for command in (attach, [BUFPOOL, "compare", damaged, attach[3]],
                            [BUFPOOL, "convert", damaged, "new"]):
                with self.subTest(name, command=command[1:3]):
                    self.assert_refused(command, f"copy.db.*{message}")

    def test_damaged_segmented_database_is_not_copied(self):
        execute(BUFPOOL, "convert", self.database, self.folder / "db", "--segment-size=64K",
                check=True)
        self.database = self.folder / "db"
        for damage, message in ((lambda: patch(self.database / "9", 0, b"\xff" * 8), "damaged"),
                                (lambda: os.remove(self.database / "3"), "db/3 is missing")):
            damage()
            with self.subTest(message):
                self.assert_refused(self.command(SCAN), message)
                self.assert_refused([BUFPOOL, "convert", "db", "new"], message)

    def test_database_is_checked_with_its_wal_and_left_as_it_is(self):
        self.database = self.with_wal("data/crashed.db")
        before = contents(self.database.parent)
        self.figures("SELECT * FROM u")
        self.assertEqual(contents(self.database.parent), before)
        patch(self.database, 200 * PAGE, b"\xff" * 8)
        self.assert_refused(self.command(SCAN), "crashed.db: it is damaged")

    def test_database_with_a_hot_journal_is_checked_on_its_copy(self):
        with contextlib.closing(sqlite3.connect(self.database, isolation_level=None)) as db:
            db.executescript("PRAGMA cache_size=5; BEGIN;"
                             "UPDATE t SET body = zeroblob(2000) WHERE id < 500")
            shutil.copytree(self.database.parent, self.folder / "crashed")
        self.database = self.folder / "crashed/app.db"
        self.figures(SCAN)
        patch(self.database, 200 * PAGE, b"\xff" * 8)
        self.assert_fails(self.compare("SELECT 1"), 1, "crashed/app.db: it is damaged")

    def test_what_does_not_hinder_reading_is_no_damage(self):
        with contextlib.closing(sqlite3.connect(self.database, isolation_level=None)) as db:
            db.create_collation("own", lambda a, b: 0)
            db.executescript("CREATE TABLE n(a CHECK (a > 0), b COLLATE own UNIQUE);"
                             "PRAGMA ignore_check_constraints=ON; INSERT INTO n VALUES (0, 'b')")
        for name in ("with a broken constraint", "and with an unused page"):
            self.figures(SCAN)
            self.assert_prints(execute(BUFPOOL, "convert", self.database, self.folder / name), "")
            grow(self.database, self.database.stat().st_size + PAGE)

    def test_database_that_is_larger_than_the_free_space_is_not_copied(self):
        huge = self.copy()
        grow(huge, 2 * self.free)
        attach = self.command(f"ATTACH '{huge}' AS other; {SCAN}")
        for command in (attach, [BUFPOOL, "compare", huge, attach[3]],
                        [BUFPOOL, "convert", huge, "new"]):
            with self.subTest(command=command[1:3]):
                self.assert_refused(command, "not enough space in .* needed, and .* free")

    def test_every_copy_counts_towards_the_space(self):
        grow(self.database, self.free * 3 // 4)
        self.assert_refused(self.command(WRITE), "not enough space")
        self.assert_refused(self.command(SCAN, "--segment-size=1G"), "not enough space")

    def test_dump_that_was_cut_short_is_not_run(self):
        self.database = self.folder / "app.sql"
        self.database.write_text("CREATE TABLE t(body); BEGIN; INSERT INTO t VALUES (1);")
        self.assert_refused(self.command(SCAN), "app.sql: it ends without a COMMIT")


class Comparisons(RefusalTest):
    def test_bad_option_is_found_before_the_copy(self):
        for options, message, status in (
                (["--html", "absent/page.html"], "cannot write absent/page.html: No such", 1),
                (["--html", "data"], "cannot write data: Is a directory", 1),
                (["--html", self.database], "is an input", 2),
                (["--load", "absent"], "--load absent", 1)):
            with self.subTest(message):
                self.assert_refused(self.command(SCAN, *options), message, status)

    def test_earlier_report_outlives_a_refusal(self):
        page = self.folder / "page.html"
        page.write_text("earlier")
        os.truncate(self.database, PAGE)
        self.assert_refused(self.command(SCAN, "--html", page), "cut short")
        self.assertEqual(page.read_text(), "earlier")

    def test_workload_that_does_not_fit_is_found_before_the_copy(self):
        recording = "-- bufpool: recording 1\n" + "".join(
            f"-- bufpool: open {name} '/{name}.db'\n-- bufpool: connection {name}\nSELECT 1;\n"
            for name in "ab")
        for sql, message in ((recording, "cannot tell which database"),
                             ("".join(f"ATTACH '{i}.db' AS d;" for i in range(1000)), "limit of")):
            with self.subTest(message):
                self.assert_refused(self.command(sql), message)

    def test_large_file_that_is_no_sql_is_not_read_to_its_end(self):
        def little_memory():
            resource.setrlimit(resource.RLIMIT_AS, (256 << 20, 256 << 20))

        for start, message in ((SCAN * 5000, "is not UTF-8"), ("SQLite format 3", "is a database")):
            command = self.command(start)
            os.truncate(command[3], 3 << 30)
            self.assert_fails(execute(*command, preexec_fn=little_memory), 1, message)

    def test_built_in_is_not_generated_for_a_bad_output(self):
        (self.folder / "zipf.sql").touch()
        for options, message in ((["--save", "absent/new"], "cannot make absent/new"),
                                 (["--save", "."], "zipf.sql: File exists"),
                                 (["--html", "absent/page.html"], "cannot write")):
            with self.subTest(message):
                self.assert_refused([BUFPOOL, "compare", "zipf", *QUICK, *options], message)

    def test_benchmark_does_not_run_for_a_bad_output(self):
        for option in ("--markdown", "--svg"):
            command = [BUILD / "bufpool-bench", "--folder", "scratch", option, "absent/a"]
            self.assert_refused(command, "cannot write absent/a")


class Conversions(RefusalTest):
    def test_bad_destination_is_found_before_the_copy(self):
        execute(BUFPOOL, "convert", self.database, self.folder / "db", check=True)
        for target, message in (("new/", "Is a directory"), ("n" * 300, "name too long")):
            with self.subTest(message):
                self.assert_refused([BUFPOOL, "convert", "db", target], message)

    def test_too_many_segments_are_found_before_the_copy(self):
        grow(self.database, 5 << 30)
        for command in (self.command(SCAN), [BUFPOOL, "convert", self.database, "new"]):
            self.assert_refused([*command, "--segment-size=64K"], "more than 65536 segments")


class Traces(RefusalTest):
    MEMORY = 48 << 20
    # All differ, so a replay runs out of memory long before the end.
    PAGES = b"".join(b"%d\n" % page for page in range(1_000_000))

    def simulate(self, trace, *options, **keywords):
        return execute(BUFPOOL, "simulate", trace, "--pages", "2000000000", *options, **keywords,
                       preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS,
                                                             (self.MEMORY, self.MEMORY)))

    def write(self, data):
        (self.folder / "trace").write_bytes(data)
        return self.folder / "trace"

    def test_damage_at_the_end_is_found_before_the_replay(self):
        self.assert_fails(self.simulate(self.write(self.PAGES)), 1, "out of memory")
        blocks = b"".join(b"BPTRACE\1" + struct.pack("<Q", 4095)
                          + struct.pack("<8190Q", *range(first, first + 8190))
                          for first in range(0, 2_000_000, 8190))
        for data, message in ((self.PAGES + b"x\n", "line 1000001"),
                              (gzip.compress(self.PAGES, 1)[:-9], "gzip data is cut short"),
                              (blocks[:-1], "is cut short")):
            with self.subTest(message), open(self.write(data)) as file:
                self.assert_fails(self.simulate(file.name), 1, message)
                self.assert_fails(self.simulate("-", stdin=file), 1, message)

    def test_pipe_that_is_kept_is_read_to_its_end_first(self):
        self.assert_fails(self.simulate("-", "--policy=lru,2q,auto,clock,opt",
                                        input=self.PAGES.decode() + "x\n"), 1, "line 1000001")

    def test_file_on_standard_input_is_replayed_whole(self):
        with open(self.write(gzip.compress(b"1\n2\n1\n"))) as file:
            result = self.simulate("-", "--json", stdin=file)
        self.assertIn('"requests": 3, "misses": 2', result.stdout)

    def test_trace_that_is_too_long_to_keep_is_refused(self):
        self.assert_fails(self.simulate(self.write(b"1\n" * 4_000_000), "--policy=opt"), 1,
                          f"too long for opt .* {self.MEMORY // 13} requests at most")

    def test_bad_report_path_is_found_before_the_replay(self):
        self.assert_fails(self.simulate(self.write(self.PAGES), "--html", self.folder), 1,
                          "cannot write .*Is a directory")

    def test_holes_are_not_read(self):
        trace = self.write(b"")
        os.truncate(trace, 1 << 43)
        self.assert_fails(self.simulate(trace), 1, "holds no page requests")
        patch(trace, 1 << 42, b"junk")
        self.assert_fails(self.simulate(trace), 1, f"is damaged: see the block at byte {1 << 42}")

    def test_folder_given_as_the_program_does_not_cost_the_earlier_file(self):
        for command in ("trace", "record"):
            output = self.folder / command
            execute(BUFPOOL, command, "-o", output, "sqlite3", self.database, SCAN, check=True)
            before = output.read_bytes()
            self.assert_fails(execute(BUFPOOL, command, "-o", output, self.scratch), 126,
                              "cannot run")
            self.assertEqual(output.read_bytes(), before)
