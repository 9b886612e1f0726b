"""Rule C14 on the real SQLite3 Multiple Ciphers, which must be the top VFS."""
from install_support import BUILD, ScratchTest, attempt

PROGRAM = """
import sqlite3, sys
if sys.argv[1] == "load":
    loader = sqlite3.connect(":memory:")
    loader.enable_load_extension(True)
    loader.load_extension(sys.argv[2])
db = sqlite3.connect("a.db", isolation_level=None)
db.executescript('''PRAGMA key = 'right'; PRAGMA journal_mode = WAL;
                    CREATE TABLE IF NOT EXISTS t(v); INSERT INTO t VALUES ('private')''')
(rows,) = db.execute("SELECT count(*) FROM t").fetchone()
print(rows, b"private" in open("a.db-wal", "rb").read())
if sys.argv[1] == "load":
    print(*db.execute("SELECT pooled, note FROM bufpool_files").fetchone())
"""


class Ciphers(ScratchTest):
    def run_program(self, way):
        launcher = [BUILD / "bufpool", "run", "--"] if way == "run" else []
        result = attempt(*launcher, "/usr/bin/python3", "-c", PROGRAM, way, BUILD / "libbufpool.so",
                         cwd=self.folder,
                         environment={"LD_LIBRARY_PATH": str(BUILD / "clients/ciphers")})
        self.assertEqual(result.returncode, 0, result.stderr)
        return result.stdout + result.stderr

    def test_wal_stays_encrypted_and_the_database_readable(self):
        self.assertEqual(self.run_program("stock"), "1 False\n")
        self.assertRegex(self.run_program("load"), "^2 False\n0 .*steps aside")
        self.assertRegex(self.run_program("run"), "^3 False\nbufpool: .*must be the top one")
        self.assertEqual(self.run_program("stock"), "4 False\n")
