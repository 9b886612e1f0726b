"""bufpool run."""
import shutil
import signal
import subprocess
import sys

from cli_support import BUFPOOL, BUILD, CommandTest, execute

# Gives "1/1" if the page cache is bufpool's and the database's pages are in the pool.
IS_POOLED = ("SELECT pcache || '/' || (SELECT sum(resident_pages) > 100 FROM bufpool_files)"
             " FROM bufpool_stats")
READ = "SELECT count(*) FROM t"
BOTH = f"{READ}; {IS_POOLED}"
UNREACHABLE = "^bufpool: cannot reach the SQLite in .*{}.*; it runs without the pool\n$"
WHOLE_SQLITE = ["-Wl,--whole-archive", "-l:libsqlite3.a", "-Wl,--no-whole-archive", "-lm"]


def run(*program, **options):
    return execute(BUFPOOL, "run", "--", *program, **options)


class Programs(CommandTest):
    def compile(self, name, *flags):
        subprocess.run(["cc", "-o", self.folder / name, *flags], check=True, capture_output=True)
        return self.folder / name

    def compile_restart(self, *flags):
        return self.compile("restart", "tests/e2e/programs/restart.c", *flags)

    def test_shell_gets_the_vfs_and_the_page_cache_with_no_warning(self):
        self.assert_prints(run("sqlite3", self.database, BOTH), "3000\n1/1\n")

    def test_shell_can_still_configure_sqlite(self):
        result = run("sqlite3", "-mmap", "8192", "-vfs", "unix", self.database, "PRAGMA mmap_size")
        self.assert_prints(result, "8192\n")

    def test_shell_can_still_choose_another_vfs(self):
        self.assert_prints(run("sqlite3", "-vfs", "unix", self.database, ".vfsname"), "unix\n")

    def test_python_gets_both(self):
        script = ("import sqlite3, sys; db = sqlite3.connect(sys.argv[1])\n"
                  "for sql in sys.argv[2:]: print(*db.execute(sql).fetchone())")
        self.assert_prints(run(sys.executable, "-c", script, self.database, READ, IS_POOLED),
                           "3000\n1/1\n")

    def test_tclsh_gets_both(self):
        script = f"package require sqlite3; sqlite3 db {self.database}; puts [db eval {{{BOTH}}}]"
        self.assert_prints(run("tclsh", input=script), "3000 1/1\n")

    def test_program_that_finds_sqlite_with_dlsym_gets_both(self):
        script = ("import ctypes as c, sys; lib = c.CDLL('libsqlite3.so.0'); db = c.c_void_p()\n"
                  "assert lib.sqlite3_initialize() == 0\n"
                  "assert lib.sqlite3_open(sys.argv[1].encode(), c.byref(db)) == 0\n"
                  "kind = c.CFUNCTYPE(c.c_int, c.c_void_p, c.c_int, c.POINTER(c.c_char_p))\n"
                  "show = kind(lambda context, count, row: print(row[0].decode()) or 0)\n"
                  "assert lib.sqlite3_exec(db, sys.argv[2].encode(), show, None, None) == 0")
        self.assert_prints(run(sys.executable, "-c", script, self.database, BOTH), "3000\n1/1\n")

    def test_child_process_gets_both(self):
        self.assert_prints(run("sh", "-c", '"$@"; true', "sh", "sqlite3", self.database, BOTH),
                           "3000\n1/1\n")

    def test_pool_returns_after_sqlite3_shutdown(self):
        self.assert_prints(run(self.compile_restart("-lsqlite3"), self.database, BOTH),
                           "3000\n1/1\n" * 2)

    def test_threads_that_start_sqlite_together_all_get_the_vfs(self):
        program = self.compile("race", "tests/e2e/programs/race.c", "-lsqlite3", "-pthread")
        for _ in range(20):
            self.assert_prints(run(program, self.database), "bufpool\n" * 8)

    def test_libsqlite3_that_binds_its_own_calls_gets_both(self):
        self.compile("libsqlite3.so.0", "-shared", "-Wl,-Bsymbolic", *WHOLE_SQLITE)
        program = self.compile_restart("-lsqlite3", f"-Wl,-rpath,{self.folder}")
        self.assertIn(f"{self.folder}/libsqlite3.so.0", execute("ldd", program).stdout)
        self.assert_prints(run(program, self.database, BOTH), "3000\n1/1\n" * 2)

    def test_programs_own_page_cache_is_kept(self):
        self.assert_prints(run(self.compile_restart("-lsqlite3"), self.database, BOTH, "own"),
                           "3000\n0/1\n" * 2 + "own cache\n")

    def test_later_load_finds_the_same_pool(self):
        self.assert_prints(
            run("sqlite3", self.database, READ, f".load {BUILD}/libbufpool", IS_POOLED),
            "3000\n1/1\n")

    def test_private_sqlite_is_reported_once_and_works(self):
        for flags, reason in (([], "private copy"), (["-static"], "linked statically")):
            with self.subTest(reason):
                result = run(self.compile_restart(*flags, *WHOLE_SQLITE), self.database, BOTH)
                self.assertEqual(result.stdout, "3000\nno such table: bufpool_stats\n" * 2)
                self.assertRegex(result.stderr, UNREACHABLE.format(reason))

    def test_modules_private_sqlite_works_beside_the_shared_one(self):
        module = self.compile("module.so", "-shared", "-Wl,-Bsymbolic", *WHOLE_SQLITE)
        script = ("import ctypes as c, sys; lib = c.CDLL(sys.argv[1]); own = c.c_void_p()\n"
                  "assert lib.sqlite3_open(b':memory:', c.byref(own)) == 0\n"
                  "import sqlite3; db = sqlite3.connect(sys.argv[2])\n"
                  "for sql in sys.argv[3:]: print(*db.execute(sql).fetchone())\n"
                  "assert lib.sqlite3_exec(own, b'CREATE TABLE t(a)', None, None, None) == 0\n"
                  "assert lib.sqlite3_vfs_find(b'bufpool') == 0")
        result = run(sys.executable, "-c", script, module, self.database, READ, IS_POOLED)
        self.assertEqual((result.returncode, result.stdout), (0, "3000\n1/1\n"))
        self.assertRegex(result.stderr, UNREACHABLE.format("module.so: it is a private copy"))

    def test_program_without_sqlite_loads_neither_it_nor_the_pool(self):
        result = run("cat", "/proc/self/maps")
        self.assertIn("libbufpool-preload.so", result.stdout)
        self.assertNotRegex(result.stdout, r"libsqlite3|libbufpool\.so")
        self.assertEqual(result.stderr, "")


class Launching(CommandTest):
    def test_options_override_the_environment(self):
        result = execute(BUFPOOL, "run", "--size", "3M", "--policy", "lru-k:k=3", "sqlite3",
                         self.database, "SELECT size_bytes, policy FROM bufpool_stats",
                         environment={"BUFPOOL_SIZE": "nonsense", "BUFPOOL_POLICY": "nonsense"})
        self.assert_prints(result, "3145728|lru-k:k=3\n")

    def test_bad_setting_stops_the_program_from_starting(self):
        for option, value, message in (("--size", "lots", "invalid size 'lots'"),
                                       ("--size", "1K", "128K"), ("--policy", "mru", "'mru'")):
            with self.subTest(value):
                self.assert_fails(execute(BUFPOOL, "run", option, value, "echo", "ran"), 2, message)
        for name in ("BUFPOOL_SIZE", "BUFPOOL_POLICY", "BUFPOOL_ZERO_COPY"):
            with self.subTest(name):
                self.assert_fails(run("echo", "ran", environment={name: "junk"}), 2,
                                  f"{name}.*junk")

    def test_exit_status_is_the_programs(self):
        self.assertEqual(run("sh", "-c", "exit 42").returncode, 42)
        self.assertEqual(run("sh", "-c", "kill -USR1 $$").returncode, -signal.SIGUSR1)

    def test_signal_reaches_the_program(self):
        script = "trap 'exit 7' TERM; echo ready; while :; do sleep 0.01; done"
        with subprocess.Popen([BUFPOOL, "run", "--", "sh", "-c", script],
                              stdout=subprocess.PIPE) as program:
            program.stdout.readline()
            program.terminate()
            self.assertEqual(program.wait(), 7)

    def test_program_that_cannot_run_gives_the_shells_statuses(self):
        self.assert_fails(run(self.folder / "absent"), 127, "cannot run .*absent: No such file")
        self.assert_fails(run(self.database), 126, "cannot run .*app.db: Permission denied")

    def test_earlier_preloads_are_kept(self):
        result = run("cat", "/proc/self/maps", environment={"LD_PRELOAD": "libz.so.1"})
        self.assertIn("libz.so", result.stdout)

    def test_moved_tree_with_a_space_in_its_path_works(self):
        root = self.folder / "my tools"
        for name, place in (("bufpool", "bin"), ("libbufpool.so", "lib/bufpool"),
                            ("libbufpool-preload.so", "lib/bufpool")):
            (root / place).mkdir(parents=True, exist_ok=True)
            shutil.copy(BUILD / name, root / place)
        self.assert_prints(execute(root / "bin/bufpool", "run", "sqlite3", self.database, BOTH),
                           "3000\n1/1\n")
