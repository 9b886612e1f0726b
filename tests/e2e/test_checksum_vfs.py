"""bufpool over and under SQLite's cksumvfs, which writes a checksum into each page on its way."""
import contextlib
import sqlite3

from install_support import BUILD, ScratchTest, attempt

CHECKSUMS = BUILD / "clients/cksumvfs.so"
LIBRARY = BUILD / "libbufpool.so"
STACKS = {"over": (CHECKSUMS, LIBRARY), "under": (LIBRARY, CHECKSUMS)}
CREATE = """.filectrl reserve_bytes 8
    PRAGMA journal_mode = {mode};
    CREATE TABLE t(id INTEGER PRIMARY KEY, version, body);
    INSERT INTO t SELECT value, 1, printf('%-780d', value) FROM generate_series(1, 400);
"""


class ChecksumVfs(ScratchTest):
    def shell(self, libraries, script):
        loads = "".join(f".load '{library}'\n" for library in libraries)
        lines = "\n".join(line.strip() for line in script.splitlines())
        return attempt("sqlite3", "-bail", input=f"{loads}.open a.db\n{lines}", cwd=self.folder)

    def last_line(self, libraries, script):
        result = self.shell(libraries, script)
        self.assertEqual((result.returncode, result.stderr), (0, ""))
        return result.stdout.splitlines()[-1]

    def assert_checksums_hold(self, version):
        result = self.shell([CHECKSUMS], """SELECT sum(version) FROM t;
            PRAGMA checksum_verification; PRAGMA integrity_check;""")
        self.assertEqual((result.stderr, result.stdout), ("", f"{400 * version}\n1\nok\n"))

    def configurations(self):
        for stack, libraries in STACKS.items():
            for mode in ("delete", "wal"):
                self.setUp()
                yield self.subTest(stack=stack, mode=mode), libraries, CREATE.format(mode=mode)

    def test_pooled_pages_have_their_checksums(self):
        for subtest, libraries, create in self.configurations():
            with subtest:
                self.assertEqual(self.last_line(libraries, create + """
                    PRAGMA cache_size = 5;
                    UPDATE t SET version = 2;
                    PRAGMA wal_checkpoint;
                    VACUUM;
                    SELECT sum(version) FROM t;
                    SELECT pooled, hits > 80 FROM bufpool_files, bufpool_stats;"""), "1|1")
                self.assert_checksums_hold(2)

    def test_connection_opened_before_the_database_was_created_writes_checksums(self):
        # cksumvfs learns that a file has checksums when the file's first page passes through.
        for subtest, libraries, create in self.configurations():
            with subtest:
                self.assertEqual(self.last_line(libraries, f"""
                    SELECT count(*) FROM sqlite_schema;
                    .connection 1
                    .open a.db
                    {create}
                    PRAGMA wal_checkpoint(TRUNCATE);
                    SELECT sum(version) FROM t;
                    .connection 0
                    PRAGMA cache_size = 5;
                    UPDATE t SET version = 2;
                    SELECT pooled, connections FROM bufpool_files;"""), "1|2")
                self.assert_checksums_hold(2)

    def test_damaged_page_is_an_error_each_time_that_it_is_read(self):
        for subtest, libraries, create in self.configurations():
            with subtest:
                self.shell(libraries, create)
                with open(self.folder / "a.db", "r+b") as database:
                    database.seek(40 * 4096 - 100)
                    database.write(b"!")
                with contextlib.closing(sqlite3.connect(self.folder / "a.db")) as unchecked:
                    self.assertEqual(unchecked.execute("SELECT count(*) FROM t").fetchone(), (400,))
                result = self.shell(libraries, ".bail off\n" + "SELECT sum(version) FROM t;\n" * 2)
                self.assertEqual((result.stdout, result.stderr.count("disk I/O error")), ("", 2))

    def test_page_read_without_verification_is_not_served_to_a_connection_with_it(self):
        for subtest, libraries, create in self.configurations():
            with subtest:
                self.shell(libraries, create)
                with open(self.folder / "a.db", "r+b") as database:
                    database.seek(40 * 4096 - 100)
                    database.write(b"!")
                result = self.shell(libraries, """.bail off
                    SELECT version FROM t LIMIT 1;
                    PRAGMA checksum_verification = OFF;
                    SELECT count(body) FROM t;
                    .connection 1
                    .open a.db
                    SELECT count(body) FROM t;""")
                self.assertEqual(result.stdout, "1\n0\n400\n")
                self.assertIn("disk I/O error", result.stderr)
