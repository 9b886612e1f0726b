"""How bufpool gets into SQLite: on any version and build, and whatever the loader is doing."""
from cli_support import BUILD, execute
from run_support import BOTH, UNREACHABLE, WHOLE_SQLITE, ProgramTest, run

POOLED = "3000\n1/1\n"
STOCK = "3000\nno such table: bufpool_stats\n"
VERSIONS = {"the system's": WHOLE_SQLITE, "the newest": [BUILD / "clients/new/sqlite3.o", "-lm"]}
# The table is larger than the cache, so SQLite looks for a folder and makes a temporary file.
WITH_TEMPORARY_FILE = ("PRAGMA temp_store=FILE; PRAGMA temp.cache_size=5;"
                       f"CREATE TEMP TABLE copy AS SELECT * FROM t; {BOTH}")


class StartTest(ProgramTest):
    def bind_own_calls(self, version):
        """Makes a libsqlite3 as Ubuntu does, and returns the environment in which it is found."""
        # The code of the system's static library can only be linked if its data is bound too.
        binding = "-Bsymbolic-functions" if version == "the newest" else "-Bsymbolic"
        self.compile("libsqlite3.so.0", "-shared", f"-Wl,{binding},-soname,libsqlite3.so.0",
                     *VERSIONS[version])
        return {"LD_LIBRARY_PATH": str(self.folder)}


class Builds(StartTest):
    """restart.c prints any misuse that SQLite logs."""

    def test_library_that_binds_its_own_calls_is_pooled_at_each_start(self):
        program = self.compile_restart("-lsqlite3")
        for version in VERSIONS:
            environment = self.bind_own_calls(version)
            self.assertIn(str(self.folder), execute("ldd", program, environment=environment).stdout)
            for extra, output in (([], POOLED * 2), (["own"], "3000\n0/1\n" * 2 + "own cache\n")):
                with self.subTest(version=version, extra=extra):
                    self.assert_prints(run(program, self.database, WITH_TEMPORARY_FILE, *extra,
                                           environment=environment), output)

    def test_it_needs_no_mutexes_and_has_every_parent(self):
        program = self.compile_restart("-DTHREADING=SQLITE_CONFIG_SINGLETHREAD", "-lsqlite3")
        for version in VERSIONS:
            with self.subTest(version):
                environment = {**self.bind_own_calls(version), "BUFPOOL_PARENT": "unix-excl"}
                self.assert_prints(run(program, self.database, BOTH, environment=environment),
                                   POOLED * 2)

    def test_threads_that_start_it_together_all_get_the_vfs(self):
        program = self.compile("race", "tests/e2e/programs/race.c", "-lsqlite3", "-pthread")
        environment = self.bind_own_calls("the newest")
        for _ in range(20):
            self.assert_prints(run(program, self.database, environment=environment),
                               "bufpool\n" * 8)

    def test_profiled_program_is_pooled_too(self):
        self.assert_prints(run(self.compile_restart("-pg", "-lsqlite3"), self.database, BOTH,
                               environment=self.bind_own_calls("the newest"), cwd=self.folder),
                           POOLED * 2)

    def test_program_that_installs_the_pool_itself_gets_no_notice(self):
        program = self.compile("linked", "-Ivfs", "tests/e2e/programs/linked.c",
                               BUILD / "libbufpool.a", "-lsqlite3")
        self.assert_prints(run(program, self.database, "install", BOTH,
                               environment=self.bind_own_calls("the newest")), POOLED)

    def test_start_that_is_hidden_runs_on_stock_and_is_reported(self):
        # A page cache that has nothing of the earlier one's xInit hides the start.
        result = run(self.compile_restart("-DOWN_INIT", "-lsqlite3"), self.database,
                     "SELECT 1; SELECT * FROM bufpool_stats", "own",
                     environment=self.bind_own_calls("the newest"))
        self.assertEqual(result.stdout, "1\nno such table: bufpool_stats\n" * 2 + "own cache\n")
        self.assertRegex(result.stderr, UNREACHABLE.format("started unseen"))

    def test_start_that_ran_out_of_memory_can_be_made_again(self):
        # Fails the first allocation after the page cache has been initialised.
        source = self.source("""#include <sqlite3.h>
            static sqlite3_pcache_methods2 cache;
            static sqlite3_mem_methods memory;
            static int inits;
            static int init(void *context) { inits++; return cache.xInit(context); }
            static void *allocate(int n) { return inits == 1 && inits++ ? 0 : memory.xMalloc(n); }
            int __real_sqlite3_open(const char *, sqlite3 **);
            int __wrap_sqlite3_open(const char *path, sqlite3 **db) {
                if (!inits) {
                    sqlite3_config(SQLITE_CONFIG_GETPCACHE2, &cache);
                    sqlite3_config(SQLITE_CONFIG_GETMALLOC, &memory);
                    sqlite3_pcache_methods2 own_cache = cache; own_cache.xInit = init;
                    sqlite3_mem_methods own_memory = memory; own_memory.xMalloc = allocate;
                    sqlite3_config(SQLITE_CONFIG_PCACHE2, &own_cache);
                    sqlite3_config(SQLITE_CONFIG_MALLOC, &own_memory);
                    if (sqlite3_initialize() != SQLITE_NOMEM) __builtin_trap();
                }
                return __real_sqlite3_open(path, db);
            }""")
        program = self.compile_restart(source, "-Wl,--wrap=sqlite3_open", "-lsqlite3")
        self.assert_prints(run(program, self.database, BOTH), POOLED * 2)
        self.assert_prints(run(program, self.database, BOTH,
                               environment=self.bind_own_calls("the newest")), STOCK + POOLED)

    def test_private_copy_is_reported_once(self):
        for version, sqlite in VERSIONS.items():
            for flags in ([], ["-no-pie", "-s"]):
                with self.subTest(version=version, flags=flags):
                    result = run(self.compile_restart(*flags, *sqlite), self.database,
                                 WITH_TEMPORARY_FILE)
                    self.assertEqual(result.stdout, STOCK * 2)
                    self.assertRegex(result.stderr, UNREACHABLE.format("private copy"))

    def test_hidden_copy_in_a_module_is_reported(self):
        loader = self.compile("loader", "tests/e2e/programs/loader.c")
        exports = self.folder / "exports"
        exports.write_text("{ global: sqlite3_open; local: *; };")
        module = self.compile("module.so", "-shared", f"-Wl,--version-script={exports}",
                              *VERSIONS["the newest"])
        result = run(loader, self.database, "", f"deep={module}")
        self.assertRegex(result.stderr, UNREACHABLE.format("module.so: it is a private copy"))


class BusyLoader(StartTest):
    """A call that waited for the loader would hang, since the loader is waiting for it."""

    # Background checkpoints and read-ahead start the pool's own threads.
    SETTINGS = {"BUFPOOL_CHECKPOINT": "background", "BUFPOOL_READ_AHEAD": "always"}
    SQL = f"PRAGMA journal_mode=WAL; UPDATE t SET body = randomblob(2000); {BOTH}"

    def setUp(self):
        super().setUp()
        self.loader = self.compile("loader", "tests/e2e/programs/loader.c")

    def plugin(self, *flags):
        return self.compile("plugin.so", "-shared", "-fPIC", "-Ivfs", "tests/e2e/programs/plugin.c",
                            *flags, "-lsqlite3")

    def load(self, launch, *steps, environment=None):
        return launch(self.loader, "", "", *steps, environment={
            "DATABASE": str(self.database), "SQL": self.SQL, **self.SETTINGS,
            **(environment or {})})

    def test_constructor_may_wait_for_a_worker(self):
        plugin = self.plugin()
        for environment in ({}, self.bind_own_calls("the newest")):
            for way in ("local", "global", "deep", "lazy", "lazy-deep"):
                with self.subTest(way=way, environment=environment):
                    self.assert_prints(self.load(run, f"{way}={plugin}", environment=environment),
                                       f"wal\n{POOLED}")

    def test_destructor_may_wait_for_a_worker(self):
        plugin = self.plugin("-DAT_UNLOADING")
        for way in ("local", "lazy-deep"):
            with self.subTest(way):
                self.assert_prints(self.load(run, *[f"{way}={plugin}", "close"] * 2),
                                   f"wal\n{POOLED}gone\n" * 2)

    def test_worker_may_call_bufpools_own_functions(self):
        for library in ([BUILD / "libbufpool.a"], [BUILD / "libbufpool.so", f"-Wl,-rpath,{BUILD}"]):
            plugin = self.plugin("-DINSTALLS", *library)
            for launch in (execute, run):
                with self.subTest(library=library[0].name, launch=launch.__name__):
                    self.assert_prints(self.load(launch, f"lazy={plugin}"), f"wal\n{POOLED}")
