"""`make test-clients`: Go, Rust, Java, node:sqlite, TypeScript, and a compiled-in SQLite."""
import shutil
import zipfile
from pathlib import Path

from bus_error_support import HOSTS, BusErrorTest
from install_support import (BUILD, CLIENT_OUTPUT, CLIENTS, NEW_SQLITE, NpmTest, ScratchTest,
                             attempt, succeed)
from manual_support import ManualTest, sections_of

AMALGAMATION = BUILD / "amalgamation"
BUNDLED = BUILD / "clients/bundled"
GO_DRIVER = "github.com/mattn/go-sqlite3"
CARGO_CONFIGURATION = """[source.crates-io]
replace-with = "debian"
[source.debian]
directory = "/usr/share/cargo/registry"
"""


def node_with_sqlite(test):
    for node in (BUILD / "clients/new-node/bin/node", shutil.which("node")):
        probe = "require('node:sqlite').DatabaseSync.prototype.loadExtension.call"
        if Path(node).exists() and attempt(node, "-e", probe).returncode == 0:
            return node
    test.skipTest("needs Node 22.13 or later, or micromamba to fetch it")


class Recipes(ManualTest):
    def run_recipe(self, title):
        sections = sections_of("docs/use.md")
        self.run_section(sections["Sample data"])
        self.assert_recipe_uses_pool(self.run_section(sections[title]))

    def assert_has_own_sqlite(self, program):
        self.assertNotIn("libsqlite3", succeed("ldd", self.checkout / program))

    def publish_go_driver(self):
        """Returns a module proxy that has Debian's driver, with a SQLite put back in."""
        folder = self.folder / "proxy" / GO_DRIVER / "@v"
        folder.mkdir(parents=True)
        source = Path("/usr/share/gocode/src", GO_DRIVER)
        files = {path.name: path for path in source.iterdir()
                 if path.is_file() and path.name != "sqlite3_libsqlite3.go"}
        files |= {f"sqlite3-binding.{kind}": NEW_SQLITE / f"sqlite3.{kind}" for kind in "ch"}
        with zipfile.ZipFile(folder / "v1.14.0.zip", "w") as archive:
            for name, path in files.items():
                archive.write(path, f"{GO_DRIVER}@v1.14.0/{name}")
        shutil.copy(source / "go.mod", folder / "v1.14.0.mod")
        (folder / "v1.14.0.info").write_text('{"Version": "v1.14.0"}')
        (folder / "list").write_text("v1.14.0\n")
        return (self.folder / "proxy").as_uri()

    def test_go(self):
        self.environment |= {"GOPROXY": self.publish_go_driver(), "GOSUMDB": "off",
                             "GOFLAGS": "-modcacherw", "GOPATH": str(self.folder / "go"),
                             "GOCACHE": str(BUILD / "clients/go-cache"), "CGO_CFLAGS": "-O0"}
        self.run_recipe("Go")
        self.assert_has_own_sqlite("goapp/goapp")

    def test_rust(self):
        (self.folder / "cargo").mkdir()
        (self.folder / "cargo/config.toml").write_text(CARGO_CONFIGURATION)
        # Debian's crate has no SQLite to bundle, so it is given one.
        self.environment |= {"CARGO_HOME": str(self.folder / "cargo"), "CARGO_NET_OFFLINE": "true",
                             "SQLITE3_LIB_DIR": str(BUNDLED), "SQLITE3_STATIC": "1",
                             "SQLITE3_NO_PKG_CONFIG": "1", "SQLITE3_INCLUDE_DIR": "/usr/include"}
        self.run_recipe("Rust")
        self.assert_has_own_sqlite("rustapp/target/debug/rustapp")

    def test_nodes_own_sqlite(self):
        node = node_with_sqlite(self)
        self.run_section(sections_of("docs/use.md")["Sample data"])
        self.run_section(sections_of("docs/use.md")["Node"])
        (self.tools / "node").symlink_to(node)
        self.assert_recipe_uses_pool(
            self.run_section(sections_of("docs/use.md")["Node's own SQLite"]))


class BusErrors(BusErrorTest):
    def test_jvm(self):
        self.run_here("javac", "-d", ".", HOSTS / "Host.java")
        libraries = next(Path("/usr/lib").glob("*/jni/libsqlitejdbc.so")).parent
        self.check_host("java", "-cp", f"{self.folder}:/usr/share/java/sqlite-jdbc.jar",
                        f"-Djava.library.path={libraries}", "Host",
                        status=0, report=r"^java.lang.InternalError: a fault occurred")

    def test_go(self):
        self.run_here("go", "build", "-tags", "libsqlite3", "-o", "host", HOSTS / "host.go",
                      environment={"GO111MODULE": "off", "GOPATH": "/usr/share/gocode",
                                   "GOCACHE": str(BUILD / "clients/go-cache"), "CGO_CFLAGS": "-O0"})
        self.check_host(self.folder / "host", status=0,
                        report=r"^recovered: runtime error: invalid memory address")


class Package(NpmTest):
    def test_node_sqlite(self):
        self.check_driver(node_with_sqlite(self), "node:sqlite")

    def test_types_fit_both_drivers_in_both_kinds_of_module(self):
        tools = BUILD / "clients/typescript/node_modules"
        (self.folder / "node_modules/@types").symlink_to(tools / "@types")
        for name in ("typed.cts", "typed.mts"):
            shutil.copy(CLIENTS / "typed.ts", self.folder / name)
        self.run_here(tools / ".bin/tsc", "--strict", "--noEmit", "--module", "nodenext",
                      "typed.cts", "typed.mts")


class Amalgamation(ScratchTest):
    def test_optimised_build_has_no_warning_and_works_on_a_bundled_sqlite(self):
        for compiler in ("gcc", "clang"):
            with self.subTest(compiler):
                self.run_here(compiler, "-O2", "-Wall", "-Wextra", "-Werror", f"-I{AMALGAMATION}",
                              f"-I{NEW_SQLITE}", CLIENTS / "client.c",
                              AMALGAMATION / "sqlite3_bufpool.c", BUNDLED / "libsqlite3.a", "-lm")
                self.assertRegex(self.run_here("./a.out"), CLIENT_OUTPUT)
                (self.folder / "client.db").unlink()
