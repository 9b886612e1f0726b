"""make install, uninstall, dist and deb, tried from outside the checkout."""
import re
import shlex
import shutil

from install_support import (BUILD, CLIENT_OUTPUT, CLIENTS, QUICK_BUILD, ROOT, VERSION,
                             ScratchTest, attempt, copy_checkout, declared_functions, defined_names,
                             succeed)

STATE = "SELECT bufpool_version(), pcache FROM bufpool_stats"


def files_under(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if not path.is_dir())


class Installed(ScratchTest):
    """Built from the tarball, and installed under an awkward name. Then the source is deleted."""

    @classmethod
    def setUpClass(cls):
        super().setUpClass()
        cls.prefix = cls.shared / "R&D tools"
        cls.command = cls.prefix / "bin/bufpool"
        source = copy_checkout(cls.shared / "source", built=False)
        succeed("make", "install", f"PREFIX={cls.prefix}", cwd=source, environment=QUICK_BUILD)
        shutil.rmtree(source)

    def pkg_config(self, *options):
        path = {"PKG_CONFIG_PATH": str(self.prefix / "lib/pkgconfig")}
        return shlex.split(succeed("pkg-config", *options, "bufpool", environment=path))

    def manual(self):
        result = attempt("groff", "-man", "-ww", "-Tascii", "-P-cbou", "-rLL=500n",
                         self.prefix / "share/man/man1/bufpool.1")
        self.assertEqual((result.returncode, result.stderr), (0, ""))
        return " ".join(result.stdout.split())

    def test_command_finds_its_libraries(self):
        self.assertEqual(self.run_here(self.command, "run", "sqlite3", "a.db", STATE),
                         f"{VERSION}|1")

    def test_installed_tree_can_be_moved(self):
        self.prefix.rename(self.folder / "moved")
        self.addCleanup((self.folder / "moved").rename, self.prefix)
        self.assertEqual(self.run_here("moved/bin/bufpool", "run", "sqlite3", "a.db", STATE),
                         f"{VERSION}|1")

    def test_extension_loads_by_its_name(self):
        path = {"LD_LIBRARY_PATH": str(self.prefix / "lib")}
        self.assertEqual(self.run_here("sqlite3", "", ".load libbufpool", STATE, environment=path),
                         f"{VERSION}|0")

    def test_every_part_has_the_one_version(self):
        self.assertEqual(self.run_here(self.command, "--version"), f"bufpool {VERSION}")
        self.assertEqual(self.pkg_config("--modversion"), [VERSION])
        self.assertIn(f"bufpool {VERSION}", self.manual())

    def test_program_links_the_shared_library_through_pkg_config(self):
        self.run_here("cc", "-Wall", "-Werror", "-o", "client", CLIENTS / "client.c",
                      *self.pkg_config("--cflags", "--libs"), f"-Wl,-rpath,{self.prefix}/lib")
        self.assertIn(str(self.prefix / "lib/libbufpool.so.0"), self.run_here("ldd", "client"))
        self.assertRegex(self.run_here("./client"), CLIENT_OUTPUT)
        (self.folder / "client.db").unlink()
        self.assertRegex(self.run_here(BUILD / "bufpool", "run", "./client"), CLIENT_OUTPUT)

    def old_program(self):
        """Linked to a library whose soname had no number, and now given the installed one."""
        old = self.folder / "libbufpool.so"
        old.write_bytes((self.prefix / "lib/libbufpool.so.0").read_bytes()
                        .replace(b"libbufpool.so.0", b"libbufpool.so\0\0"))
        self.run_here("cc", "-o", "old", ROOT / "tests/e2e/programs/linked.c", old, "-lsqlite3",
                      *self.pkg_config("--cflags"), f"-Wl,-rpath,{self.prefix}/lib")
        old.unlink()
        self.assertRegex(self.run_here("objdump", "-p", "old"), r"NEEDED +libbufpool.so\n")
        return "./old"

    def test_program_linked_to_the_soname_without_a_number_runs(self):
        self.assertEqual(self.run_here(self.old_program(), "a.db", "install",
                                       "SELECT pcache FROM bufpool_stats"), "1")

    def test_both_names_load_one_copy(self):
        loads = [f"SELECT 1 WHERE load_extension('{name}')"
                 for name in ("libbufpool", "libbufpool.so.0", f"{self.prefix}/lib/libbufpool")]
        result = attempt(self.old_program(), "a.db", "install", *loads, cwd=self.folder,
                         environment={"LD_LIBRARY_PATH": f"{self.prefix}/lib", "LD_DEBUG": "files"})
        self.assertEqual((result.returncode, result.stdout), (0, ""))
        self.assertEqual(len(re.findall("calling init: .*libbufpool", result.stderr)), 1)

    def test_loaders_cache_has_both_names(self):
        shutil.copytree(self.prefix / "lib", self.folder / "lib", symlinks=True)
        ldconfig = ("/sbin/ldconfig", "-r", self.folder, "-C", "/cache")
        succeed(*ldconfig, "/lib")
        self.assertEqual(re.findall(r"=> /lib/(.*)", succeed(*ldconfig, "-p")),
                         ["libbufpool.so.0", "libbufpool.so"])

    def test_program_links_statically(self):
        self.run_here("cc", "-static", "-o", "client", CLIENTS / "client.c",
                      *self.pkg_config("--static", "--cflags", "--libs"))
        self.assertIn("no dynamic section", self.run_here("readelf", "-d", "client"))
        self.assertRegex(self.run_here("./client"), CLIENT_OUTPUT)

    def test_headers_stand_alone_in_c_and_cpp(self):
        for header in (self.prefix / "include").iterdir():
            for language, standard in (("c", "c99"), ("c++", "c++11")):
                self.run_here("cc", "-fsyntax-only", "-Wall", "-Wextra", "-Werror",
                              f"-std={standard}", "-x", language, header)

    def test_man_page_has_every_command_flag_and_example(self):
        manual = self.manual()
        commands = re.findall(r"^  ([a-z]+)  ", succeed(self.command, "--help"), re.MULTILINE)
        self.assertIn("run", commands)
        for name in commands:
            for line in succeed(self.command, name, "--help").splitlines():
                self.assertIn(" ".join(re.sub("^(Usage|Options):", "", line).split()), manual)

    def test_man_page_has_every_setting(self):
        refusal = attempt(self.command, "run", "sqlite3", "", "SELECT bufpool_config('?')").stderr
        settings = re.search(r"expected one of ([\w, ]+)", refusal)[1].strip().split(", ")
        environment = self.manual().partition(" ENVIRONMENT ")[2]
        self.assertEqual(set(re.findall(r"BUFPOOL_\w+", environment)),
                         {f"BUFPOOL_{name.upper()}" for name in settings})


class Exports(ScratchTest):
    def test_shared_library_exports_what_the_headers_declare(self):
        self.assertEqual(defined_names("-D", BUILD / "libbufpool.so"), declared_functions())

    def test_static_library_exports_what_the_headers_declare(self):
        self.assertEqual(defined_names("-g", BUILD / "libbufpool.a"), declared_functions())

    def test_public_names_have_our_prefixes(self):
        for name in declared_functions():
            self.assertRegex(name, "^(sqlite3_)?bufpool_")

    def test_preloaded_library_exports_only_its_hooks(self):
        self.assertEqual(defined_names("-D", BUILD / "libbufpool-preload.so"),
                         {"sqlite3_os_init", "bufpool_preload_choose",
                          "dlclose", "__gmon_start__", "__asan_default_options", "execv", "execve",
                          "execvp", "execvpe", "posix_spawn", "posix_spawnp"})

    def test_shared_libraries_need_only_libc(self):
        for name in ("libbufpool.so", "libbufpool-preload.so"):
            needed = re.findall(r"NEEDED +(\S+)", succeed("objdump", "-p", BUILD / name))
            self.assertEqual([each for each in needed if not each.startswith("ld-")], ["libc.so.6"])


class Packages(ScratchTest):
    @classmethod
    def setUpClass(cls):
        super().setUpClass()
        cls.source = copy_checkout(cls.shared / "source", built=True)

    def make(self, *arguments):
        succeed("make", *arguments, cwd=self.source)

    def test_staged_install_names_the_real_folders_and_works(self):
        self.make("install", f"DESTDIR={self.folder}", "PREFIX=/opt/x", "LIBDIR=/opt/x/lib64")
        description = (self.folder / "opt/x/lib64/pkgconfig/bufpool.pc").read_text()
        self.assertIn("libdir=/opt/x/lib64\nincludedir=/opt/x/include\n", description)
        self.assertEqual(self.run_here("opt/x/bin/bufpool", "run", "sqlite3", "", STATE),
                         f"{VERSION}|1")

    def test_install_replaces_the_library_whose_soname_had_no_number(self):
        old = self.folder / "usr/local/lib/libbufpool.so"
        old.parent.mkdir(parents=True)
        old.touch()
        self.make("install", f"DESTDIR={self.folder}")
        self.assertTrue(old.samefile(old.with_name("libbufpool.so.0")))

    def test_uninstall_removes_what_was_installed_and_nothing_else(self):
        stage = self.folder / "Ann's stage"
        (stage / "usr/local/lib").mkdir(parents=True)
        (stage / "usr/local/lib/libother.so").touch()
        for goal in ("install", "install", "uninstall", "uninstall"):
            self.make(goal, f"DESTDIR={stage}")
            self.assertEqual((stage / "usr/local/bin/bufpool").exists(), goal == "install")
        self.assertEqual(files_under(stage), ["usr/local/lib/libother.so"])
        self.assertEqual(list(stage.rglob("*bufpool*")), [])

    def test_tarball_has_sources_only_and_can_make_itself(self):
        self.make("dist")
        names = succeed("tar", "-tf", self.source / f"build/bufpool-{VERSION}.tar.gz").splitlines()
        sources = [name for name in files_under(self.source) if not name.startswith("build/")]
        self.assertEqual(sorted(names), [f"bufpool-{VERSION}/{name}" for name in sources])
        self.assertFalse((self.source / ".git").exists())

    def test_deb_installs_works_and_is_removed(self):
        self.make("deb")
        package, = self.source.glob(f"build/bufpool_{VERSION}_*.deb")
        self.assertRegex(succeed("dpkg-deb", "--field", package, "Depends"), "libc6.*libsqlite3-0")
        self.assertIn("Inst bufpool", succeed("apt-get", "install", "--simulate", package))

        # A root of its own, which has none of the packages that it depends on.
        (self.folder / "var/lib/dpkg").mkdir(parents=True)
        dpkg = ("dpkg", f"--root={self.folder}", "--log=/dev/null",
                "--force-depends,not-root,bad-path")
        succeed(*dpkg, "--install", package)
        self.assertEqual(self.run_here("usr/bin/bufpool", "run", "sqlite3", "", STATE),
                         f"{VERSION}|1")
        link, = self.folder.glob("usr/lib/*/libbufpool.so")
        self.assertEqual(link.resolve(strict=True).name, "libbufpool.so.0")
        self.assertEqual(succeed("dpkg-deb", "--info", package, "shlibs"),
                         f"libbufpool 0 bufpool (>= {VERSION})\n")
        succeed(*dpkg, "--remove", "bufpool")
        self.assertFalse((self.folder / "usr").exists())
