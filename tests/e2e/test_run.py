"""bufpool run."""
import os
import shutil
import signal
import subprocess
import sys
import unittest

from cli_support import BUFPOOL, BUILD, CommandTest, execute
from run_support import BOTH, IS_POOLED, READ, UNREACHABLE, WHOLE_SQLITE, ProgramTest, run


class Programs(ProgramTest):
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

    def test_programs_own_page_cache_is_kept(self):
        self.assert_prints(run(self.compile_restart("-lsqlite3"), self.database, BOTH, "own"),
                           "3000\n0/1\n" * 2 + "own cache\n")

    def test_later_load_finds_the_same_pool(self):
        self.assert_prints(
            run("sqlite3", self.database, READ, f".load {BUILD}/libbufpool", IS_POOLED),
            "3000\n1/1\n")

    def test_static_program_is_reported_and_works(self):
        result = run(self.compile_restart("-static", *WHOLE_SQLITE), self.database, BOTH)
        self.assertEqual(result.stdout, "3000\nno such table: bufpool_stats\n" * 2)
        self.assertRegex(result.stderr, UNREACHABLE.format("linked statically"))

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

    def test_program_without_sqlite_does_not_load_it(self):
        result = run("cat", "/proc/self/maps")
        self.assertIn("libbufpool-preload.so", result.stdout)
        self.assertNotIn("libsqlite3", result.stdout)
        self.assertEqual(result.stderr, "")


class Loading(ProgramTest):
    POOLED = "3000\n1/1\n"
    STOCK = "3000\nno such table: bufpool_stats\n"
    SYSTEM = "libsqlite3.so.0"

    def compile_loader(self, *flags):
        self.loader = self.compile("loader", "tests/e2e/programs/loader.c", "-ldl", *flags)

    def setUp(self):
        super().setUp()
        self.compile_loader()

    def steps(self, *steps, sql=BOTH):
        return run(self.loader, self.database, sql, *steps, cwd=self.folder)

    def library(self, name, *flags):
        return self.compile(name, "-shared", "-Wl,-Bsymbolic", *flags, *WHOLE_SQLITE)

    def module(self, text="int unrelated;"):
        return self.compile("module.so", "-shared", "-fPIC", self.source(text),
                            "-Wl,--no-as-needed", "-lsqlite3")

    def test_every_flag_of_dlopen_reaches_every_build(self):
        for library in (self.SYSTEM, self.module(),
                        self.library("libsqlite3.so.0", "-Wl,-z,now"),
                        self.library("libsqlite3-1a2b.so.0.8", "-Wl,-z,norelro,--hash-style=sysv"),
                        self.library("engine.so", f"-Wl,-soname,{self.SYSTEM}")):
            for way in ("local", "global", "deep", "lazy-deep"):
                with self.subTest(library=library, way=way):
                    self.assert_prints(self.steps(f"{way}={library}", "config", "query", "stop",
                                                  "query"), "config 0\n" + self.POOLED * 2)

    def test_modules_constructor_may_start_sqlite(self):
        module = self.module("#include <sqlite3.h>\n__attribute__((constructor))"
                             "static void start(void) { sqlite3_initialize(); }")
        self.assert_prints(self.steps(f"deep={module}", "query"), self.POOLED)

    def test_sqlite_is_unloaded_and_comes_back_fresh_at_another_address(self):
        sql = f"PRAGMA journal_mode=WAL; UPDATE t SET body = randomblob(390); {BOTH}"
        for load in (f"local={self.SYSTEM}", f"deep={self.module()}"):
            for ending in ([], ["stop"]):
                with self.subTest(load=load, ending=ending):
                    steps = [load, "config", "query", *ending, "close", "occupy"]
                    self.assert_prints(self.steps(*steps * 3, sql=sql),
                                       f"config 0\nwal\n{self.POOLED}gone\noccupied\n" * 3)

    def test_threads_that_load_and_unload_it_are_all_pooled(self):
        program = self.compile("reload", "tests/e2e/programs/reload.c", "-pthread", "-ldl")
        self.assert_prints(run(program, self.database, BOTH), "0 failed\n")

    def test_child_can_close_it_while_a_thread_of_its_parent_was(self):
        program = self.compile("unload", "tests/e2e/programs/unload_in_child.c", "-pthread", "-ldl")
        self.assert_prints(run(program, self.database), "all ended\n")

    def test_callback_into_an_unloaded_module_goes_with_sqlite(self):
        module = self.module("#include <sqlite3.h>\nstatic int nothing(void) { return 0; }\n"
                             "__attribute__((constructor)) static void start(void)"
                             "{ sqlite3_auto_extension((void (*)(void))nothing); }")
        self.assert_prints(self.steps(f"local={module}", "query", "close", f"local={self.SYSTEM}",
                                      "query"), f"{self.POOLED}gone\n{self.POOLED}")

    def test_sqlite_stays_for_another_handle_or_an_open_database(self):
        load = f"deep={self.SYSTEM}"
        for steps in ([load, load, "query", "close"], [load, "leak", "close", load]):
            with self.subTest(steps):
                self.assert_prints(self.steps(*steps, "query"),
                                   f"{self.POOLED}stays\n{self.POOLED}")

    def test_second_sqlite_is_served_only_once_the_first_has_gone(self):
        first, second = f"deep={self.SYSTEM}", f"deep={self.library('libsqlite3-other.so')}"
        self.assert_prints(self.steps(first, "query", "close", second, "query"),
                           f"{self.POOLED}gone\n{self.POOLED}")
        result = self.steps(first, "query", second, "query", "close")
        self.assertEqual(result.stdout, f"{self.POOLED}{self.STOCK}gone\n")
        self.assertRegex(result.stderr, UNREACHABLE.format("other.so: the pool already serves"))

    def test_sqlite_that_is_loaded_but_not_started_leaves_the_pool_to_another(self):
        self.assert_prints(self.steps(f"deep={self.library('libsqlite3-other.so')}",
                                      f"deep={self.SYSTEM}", "query"), self.POOLED)

    def test_what_is_not_reached_is_reported_once_and_works(self):
        without_startup = self.library("libsqlite3-bare.so", "-nostartfiles")
        for load, reason in ((f"apart={self.SYSTEM}", "dlmopen"),
                             (f"apart={self.module()}", "dlmopen"),
                             (f"deep={self.library('other.so')}", "private copy"),
                             (f"deep={without_startup}", "started unseen")):
            for steps, output in (([load, "query"], self.STOCK),
                                  ([load, "query", "close"] * 2, f"{self.STOCK}gone\n" * 2)):
                with self.subTest(steps):
                    result = self.steps(*steps)
                    self.assertEqual((result.returncode, result.stdout), (0, output))
                    self.assertRegex(result.stderr, UNREACHABLE.format(reason))

    def test_profiled_program_is_still_profiled(self):
        self.compile_loader("-pg")
        self.assert_prints(self.steps(*[f"local={self.SYSTEM}", "query", "close"] * 2),
                           f"{self.POOLED}gone\n" * 2)
        self.assertTrue((self.folder / "gmon.out").exists())

    def test_sqlite_that_is_never_started_is_not_reported(self):
        self.assert_prints(self.steps(f"deep={self.SYSTEM}", "close", f"deep={self.SYSTEM}"),
                           "gone\n")

    def test_dlopen_still_searches_its_callers_runpath_and_origin(self):
        self.module().rename(self.folder / "data/module.so")
        self.compile_loader("-Wl,--enable-new-dtags,-rpath,$ORIGIN/data")
        for name in ("module.so", "$ORIGIN/data/module.so"):
            self.assert_prints(self.steps(f"deep={name}", "query"), self.POOLED)

    def test_sanitized_program_may_load_sqlite_again(self):
        self.compile_loader("-fsanitize=address")
        self.assert_prints(self.steps(*[f"local={self.SYSTEM}", "query", "stop", "close"] * 2),
                           f"{self.POOLED}gone\n" * 2)

    @unittest.skipUnless(shutil.which("php"), "needs php-cli and php-sqlite3")
    def test_both_of_phps_drivers_get_both(self):
        for opening, fetch in (("new PDO('sqlite:' . $argv[1])", "query($sql)->fetchColumn()"),
                               ("new SQLite3($argv[1])", "querySingle($sql)")):
            script = (f"$db = {opening};"
                      f'foreach (array_slice($argv, 2) as $sql) echo $db->{fetch}, "\\n";')
            self.assert_prints(run("php", "-r", script, self.database, READ, IS_POOLED),
                               self.POOLED)


class Instrumented(ProgramTest):
    def test_sanitized_grandchild_is_pooled_and_leaks_nothing(self):
        for compiler, *flags in (("gcc", "-fsanitize=address"), ("gcc", "-fsanitize=leak"),
                                 ("gcc", "-fsanitize=address", "-static-libasan"),
                                 ("gcc", "-fsanitize=undefined"), ("clang", "-fsanitize=address")):
            with self.subTest(compiler=compiler, flags=flags):
                program = self.compile_restart(*flags, "-lsqlite3", compiler=compiler)
                self.assert_prints(run("sh", "-c", '"$@"; exit', "sh", program, self.database,
                                       BOTH), "3000\n1/1\n" * 2)

    def test_connection_that_stays_open_is_no_leak(self):
        source = self.source("#include <sqlite3.h>\nsqlite3 *db;\nint main(int n, char **v) {"
                             "return sqlite3_open(v[1], &db) || sqlite3_exec(db, v[2], 0, 0, 0); }")
        program = self.compile("open", source, "-fsanitize=address", "-lsqlite3")
        for mode in ("delete", "wal"):
            self.assert_prints(run(program, self.database, f"PRAGMA journal_mode={mode}; {BOTH};"
                                   "BEGIN; UPDATE t SET body = 1"), "")

    def test_child_may_replace_asan_options(self):
        program = self.compile_restart("-fsanitize=address", "-lsqlite3")
        self.assert_prints(run("env", "ASAN_OPTIONS=detect_leaks=1", program, self.database, BOTH),
                           "3000\n1/1\n" * 2)

    def test_users_and_programs_asan_options_are_kept(self):
        source = self.source('#include <stdlib.h>\nint main(void) { char *volatile p = malloc(1);'
                             'return p[1]; }\n'
                             'const char *__asan_default_options(void) { return "exitcode=41"; }')
        program = self.compile("overflow", source, "-fsanitize=address")
        for options, status in (("symbolize=0", 41), ("symbolize=0:exitcode=42", 42)):
            result = run(program, environment={"ASAN_OPTIONS": options})
            self.assert_fails(result, status, "heap-buffer-overflow")

    def test_sanitizers_that_would_blame_the_pool_run_without_it(self):
        for compiler, kind in (("gcc", "thread"), ("clang", "thread"), ("clang", "memory")):
            with self.subTest(compiler=compiler, kind=kind):
                program = self.compile_restart(f"-fsanitize={kind}", "-lsqlite3", compiler=compiler)
                # MemorySanitizer distrusts the system's SQLite too.
                options = {"environment": {"MSAN_OPTIONS": "poison_in_malloc=0:poison_in_free=0"}}
                # On some kernels these sanitizers start only with a lucky layout of addresses.
                command = ("setarch", "-R", program, self.database, READ)
                stock = execute(*command, **options)
                if stock.returncode != 0:
                    self.skipTest(f"the program fails without bufpool: {stock.stderr[:200]}")
                result = run(*command, **options)
                self.assertEqual((result.returncode, result.stdout), (0, "3000\n" * 2))
                self.assertRegex(result.stderr, UNREACHABLE.format(f"{kind.title()}Sanitizer"))

    def test_valgrind_finds_no_error(self):
        self.assert_prints(run("valgrind", "-q", self.compile_restart("-lsqlite3"), self.database,
                               BOTH), "3000\n1/1\n" * 2)


class Surroundings(ProgramTest):
    def copy_tree(self, folder, names=("bufpool", "libbufpool-preload.so")):
        """Returns the command in a copy of the build that has only those files."""
        (self.folder / folder).mkdir()
        for name in names:
            shutil.copy(BUILD / name, self.folder / folder)
        return self.folder / folder / "bufpool"

    def assert_runs_unpooled(self, result, reason):
        self.assertEqual((result.returncode, result.stdout), (0, "3000\n" * 2))
        self.assertRegex(result.stderr, UNREACHABLE.format(reason))

    def test_program_may_have_its_own_getenv_or_no_environment(self):
        for text in ("char *getenv(const char *name) { return 0; }",
                     "#include <stdlib.h>\n__attribute__((constructor)) void early(void)"
                     '{ clearenv(); if (getenv("PATH") || getenv("")) abort(); }'):
            with self.subTest(text):
                program = self.compile_restart(self.source(text), "-lsqlite3")
                self.assert_prints(run("bash", "-c", 'cd /; "$@"; exit', "bash", program,
                                       self.database, BOTH), "3000\n1/1\n" * 2)

    def test_childs_bad_setting_costs_only_the_pool(self):
        program = self.compile_restart("-lsqlite3")
        for name, value in (("SIZE", "lots"), ("PARENT", "absent"), ("TRACE", "/absent/trace")):
            with self.subTest(name):
                self.assert_runs_unpooled(run("env", f"BUFPOOL_{name}={value}", program,
                                              self.database, READ), f"BUFPOOL_{name}")

    def test_broken_installation_costs_only_the_pool(self):
        program = self.compile_restart("-lsqlite3")
        for command, reason in ((self.copy_tree("bare", ["bufpool"]), "no libbufpool-preload.so"),
                                *((self.copy_tree(name), "LD_PRELOAD cannot hold")
                                  for name in ("a:b", "a b;c", "$LIB"))):
            with self.subTest(command.parent.name):
                self.assert_runs_unpooled(execute(command, "run", program, self.database, READ),
                                          reason)

    def test_other_odd_characters_in_the_path_do_no_harm(self):
        self.assert_prints(execute(self.copy_tree("é;$x'%s\t\""), "run", "sqlite3", self.database,
                                   BOTH), "3000\n1/1\n")

    def test_notice_stays_out_of_a_file_that_took_the_place_of_standard_error(self):
        script = ("import os, sys; os.close(2); assert os.open(sys.argv[1], os.O_WRONLY) == 2\n"
                  "import sqlite3; sqlite3.connect(':memory:')")
        before = self.database.read_bytes()
        self.assert_prints(run("env", "BUFPOOL_SIZE=lots", sys.executable, "-c", script,
                               self.database), "")
        self.assertTrue(self.database.read_bytes() == before)

    def test_notice_to_a_broken_pipe_does_not_kill_the_program(self):
        reader, writer = os.pipe()
        os.close(reader)
        self.addCleanup(os.close, writer)
        output = subprocess.check_output([BUFPOOL, "run", "env", "BUFPOOL_SIZE=lots", "sqlite3",
                                          self.database, READ], stderr=writer)
        self.assertEqual(output, b"3000\n")


class OnePool(ProgramTest):
    # The budget, and whether both the VFS and the page cache have pages in the tables' pool.
    STATE = ("CREATE TEMP TABLE copy AS SELECT * FROM t;"
             "SELECT (size_bytes >> 20) || ' ' || pcache || ' ' || (pages_read > 100)"
             " FROM bufpool_stats")

    def linked(self, *libraries):
        return self.compile("linked", "-Ivfs", "tests/e2e/programs/linked.c", *libraries,
                            "-pthread", "-ldl")

    def test_every_order_of_calls_reaches_one_pool(self):
        other = self.folder / "second.so"
        other.write_bytes((BUILD / "libbufpool.so").read_bytes()
                          .replace(b"libbufpool.so.0", b"second.so".ljust(15, b"\0")))
        for library in ([BUILD / "libbufpool.a"], [other, f"-Wl,-rpath,{other.parent}"]):
            program = self.linked(*library, "-lsqlite3")
            for steps in ("size=3M install", "install size=3M", "size=3M", "start size=3M",
                          "start size=3M install", "size=3M start install",
                          "install shutdown size=3M install", "start shutdown install size=3M",
                          "start install shutdown size=3M"):
                with self.subTest(library=library[0].name, steps=steps):
                    result = run(program, self.database, *steps.split(), self.STATE, "has_pcache",
                                 "size=lots")
                    self.assertEqual((result.returncode, result.stderr), (0, ""))
                    self.assertRegex(result.stdout, "^3 1 1\n1\nsize: invalid size 'lots'.*\n$")

    def test_program_that_calls_nothing_is_pooled(self):
        program = self.linked(BUILD / "libbufpool.a", "-lsqlite3")
        self.assert_prints(run(program, self.database, self.STATE), "64 1 1\n")

    def test_linked_copy_defers_to_an_extension_that_was_loaded_first(self):
        load = f"SELECT 1 WHERE load_extension('{BUILD}/libbufpool')"
        self.assert_prints(execute(self.linked(BUILD / "libbufpool.a", "-lsqlite3"), self.database,
                                   load, "install", "size=3M", self.STATE), "3 0 1\n")

    def test_program_with_its_own_sqlite_and_pool_is_left_to_them(self):
        program = self.linked(BUILD / "libbufpool.a", *WHOLE_SQLITE)
        self.assert_prints(run(program, self.database, "size=3M", "install", self.STATE), "3 1 1\n")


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
        for name, place in (("bufpool", "bin"), ("libbufpool-preload.so", "lib/bufpool")):
            (root / place).mkdir(parents=True, exist_ok=True)
            shutil.copy(BUILD / name, root / place)
        self.assert_prints(execute(root / "bin/bufpool", "run", "sqlite3", self.database, BOTH),
                           "3000\n1/1\n")
