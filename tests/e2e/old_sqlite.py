"""The oldest SQLite that works, and the one before it. `make test-old-sqlite` runs this."""
from install_support import BUILD, CLIENTS, ROOT, ScratchTest, attempt, succeed

TOO_OLD = BUILD / "clients/too-old"
REFUSAL = "SQLite 3.31.1 is too old: 3.32.0 or later is needed"
QUERY = "package require sqlite3; sqlite3 db a.db; puts [db eval {SELECT 6 * 7}]\n"


class OldSqlite(ScratchTest):
    def on_too_old(self, *arguments, script=""):
        return attempt(*arguments, input=script, cwd=self.folder,
                       environment={"LD_LIBRARY_PATH": str(TOO_OLD)})

    def test_sql_tests_pass_on_the_oldest(self):
        self.run_sql_tests("oldest", "3.32.0")

    def test_it_builds_with_the_oldest_headers(self):
        succeed("make", f"BUILD={self.folder}", "WERROR=1", "CFLAGS=-O0",
                f"CPPFLAGS=-I{BUILD}/clients/oldest")

    def test_loading_into_an_older_one_is_refused(self):
        load = f"db eval {{SELECT load_extension('{BUILD}/libbufpool')}}"
        result = self.on_too_old("tclsh", script=f"{QUERY}db enable_load_extension 1; {load}\n")
        self.assertIn(REFUSAL, result.stderr)

    def test_installing_into_an_older_one_is_refused(self):
        self.run_here("cc", f"-I{ROOT}/vfs", "-o", "client", CLIENTS / "client.c",
                      BUILD / "libbufpool.a", "-lsqlite3")
        result = self.on_too_old("./client")
        self.assertEqual((result.returncode, result.stderr), (1, REFUSAL + "\n"))

    def test_bufpool_run_says_so_and_leaves_the_program_working(self):
        result = self.on_too_old(BUILD / "bufpool", "run", "tclsh", script=QUERY)
        self.assertIn(REFUSAL, result.stderr)
        self.assertEqual((result.returncode, result.stdout), (0, "42\n"))
