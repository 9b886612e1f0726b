"""The Python package, as pip installs it, and Python's drivers on it."""
import textwrap

from install_support import (BUILD, CLIENTS, PYTHON, QUICK_BUILD, VERSION, ScratchTest,
                             copy_checkout, make_venv, succeed)

# Prints the VFS stack, the pool's size, whether it is the page cache, and whether it was used.
REPORT = """
import sqlite3
db = sqlite3.connect("a.db")
db.executescript("CREATE TABLE t AS SELECT zeroblob(400000) AS body; PRAGMA shrink_memory")
assert db.execute("SELECT body FROM t").fetchone() == (bytes(400000),)
print(*db.execute('''SELECT bufpool_config('parent'), size_bytes >> 20, pcache,
    pooled AND hits > 90 FROM bufpool_stats, bufpool_files''').fetchone())
"""

# Stands for Pythons whose sqlite3 module has SQLite inside it and exports none of its functions.
HIDE_SQLITE = """
import importlib.util
find_spec = importlib.util.find_spec
importlib.util.find_spec = lambda name: find_spec("_ctypes" if name == "_sqlite3" else name)
"""

REMOVE_LOADING = """
import sqlite3
sqlite3.Connection = type("Connection", (), {})
"""


class Package(ScratchTest):
    @classmethod
    def setUpClass(cls):
        super().setUpClass()
        source = copy_checkout(cls.shared / "source", built=False)
        for arguments in (["init"], ["add", "."], ["commit", "-m", "Import"]):
            succeed("git", "-c", "user.name=test", "-c", "user.email=test@localhost", *arguments,
                    cwd=source)
        succeed(PYTHON, "-m", "pip", "wheel", "--no-build-isolation", f"git+{source.as_uri()}",
                cwd=cls.shared, environment=QUICK_BUILD)
        cls.wheel, = cls.shared.glob("*.whl")
        cls.python = make_venv(cls.shared / "venv")
        succeed(cls.python, "-m", "pip", "install", cls.wheel)

    def script(self, *parts, launcher=(), **options):
        code = "\n".join(["import bufpool", *map(textwrap.dedent, parts)])
        return self.run_here(*launcher, self.python, "-c", code, **options).splitlines()

    def refusal(self, arguments, *before, **options):
        return self.script(*before, f"""
            try:
                bufpool.install({arguments})
            except bufpool.Error as error:
                print(error)""", **options)[0]

    def test_wheel_has_the_version_and_suits_every_python(self):
        self.assertRegex(self.wheel.name, rf"^bufpool-{VERSION}-py3-none-linux_\w+\.whl$")

    def test_install_before_sqlite_starts_gives_the_page_cache(self):
        self.assertEqual(self.script("print(bufpool.install(size='256M'))", REPORT),
                         ["vfs+pcache", "unix 256 1 1"])

    def test_install_after_sqlite_has_started_gives_the_vfs(self):
        self.assertEqual(self.script("""
            import sqlite3
            early = sqlite3.connect("early.db")
            print(bufpool.install(size=8 << 20))
            early.execute("CREATE TABLE t(x)")""", REPORT), ["vfs", "unix 8 0 1"])

    def test_installing_again_changes_settings(self):
        self.assertEqual(self.script("""
            bufpool.install(size="4M")
            print(bufpool.install(size="16M", parent="unix-excl", zero_copy=False))""", REPORT),
                         ["vfs+pcache", "unix-excl 16 1 1"])

    def test_environment_applies_unless_it_is_overridden(self):
        environment = {"BUFPOOL_SIZE": "5M", "BUFPOOL_PARENT": "unix-excl"}
        self.assertEqual(self.script("bufpool.install(size=None, parent='unix')", REPORT,
                                     environment=environment), ["unix 5 1 1"])

    def test_importing_changes_nothing(self):
        self.assertEqual(self.script("""
            import sqlite3
            modules = sqlite3.connect("").execute("SELECT name FROM pragma_module_list")
            print(("bufpool_stats",) in modules)"""), ["False"])

    def test_bad_setting_is_named(self):
        for arguments, message in (("size='lots'", "size: .*'lots'"), ("size=1", "too small"),
                                   ("policy='best'", "policy: .*'best'"),
                                   ("sise='1M'", "unknown setting 'sise'"),
                                   ("parent='nowhere'", "no VFS is named 'nowhere'"),
                                   (r"size='1M\0'", "NUL")):
            with self.subTest(arguments):
                self.assertRegex(self.refusal(arguments), message)
        self.assertIn("BUFPOOL_SIZE", self.refusal("", environment={"BUFPOOL_SIZE": "lots"}))

    def test_loadable_path_serves_other_drivers(self):
        path, = self.script("print(bufpool.loadable_path())")
        self.assertEqual(self.run_here("sqlite3", "", f".load {path}", "SELECT bufpool_version()"),
                         VERSION)

    def test_library_that_is_loaded_already_is_the_one_used(self):
        load = f"import ctypes; ctypes.CDLL('{BUILD}/libbufpool.so')"
        count = "print(len({m.split()[-1] for m in open('/proc/self/maps') if 'libbufpool' in m}))"
        self.assertEqual(self.script(load, "bufpool.install()", count), ["1"])

    def test_there_is_one_pool_under_bufpool_run(self):
        launcher = (BUILD / "bufpool", "run", "--size", "3M", "--")
        install = "print(bufpool.install(size='9M'))"
        load = """
            import sqlite3
            loader = sqlite3.connect(":memory:")
            loader.enable_load_extension(True)
            loader.load_extension(bufpool.loadable_path())"""
        for steps, expected in (([install], ["vfs+pcache", "unix 9 1 1"]),
                                (["import sqlite3", install], ["vfs+pcache", "unix 9 1 1"]),
                                ([load], ["unix 3 1 1"])):
            with self.subTest(steps):
                self.setUp()
                self.assertEqual(self.script(*steps, REPORT, launcher=launcher), expected)

    def test_python_without_extension_loading_gets_the_pool(self):
        self.assertEqual(self.script(REMOVE_LOADING, "print(bufpool.install())", REPORT),
                         ["vfs", "unix 64 0 1"])

    def test_first_python_on_the_path_gets_the_pool(self):
        succeed(self.python, "-m", "pip", "install", "--target", self.folder, self.wheel)
        self.python = "python3"
        self.assertEqual(self.script("bufpool.install(size='2M')", REPORT)[0][:7], "unix 2 ")

    def test_python_with_a_private_sqlite_loads_the_extension(self):
        self.assertEqual(self.script(HIDE_SQLITE, "print(bufpool.install(size='7M'))", REPORT),
                         ["vfs", "unix 7 0 1"])

    def test_python_with_neither_way_in_says_so(self):
        self.assertIn("cannot load extensions", self.refusal("", HIDE_SQLITE, REMOVE_LOADING))

    def test_thread_pool_sees_only_whole_transactions(self):
        self.assertEqual(self.run_here(self.python, CLIENTS / "thread_pool.py"),
                         "vfs+pcache\n200000\n800 ok 1 1 1")

    def test_sqlalchemy_connections_share_the_pool(self):
        self.assertEqual(self.run_here(self.python, CLIENTS / "orm.py"),
                         "vfs+pcache\n800000\n799205\n2 1 0")
