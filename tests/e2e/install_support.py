"""What the tests of installing, of the clients and of the manual share."""
import os
import pathlib
import re
import shutil
import subprocess
import tempfile
import unittest

ROOT = pathlib.Path.cwd()
BUILD = pathlib.Path(os.environ.get("BUFPOOL_BUILD", "build")).resolve()
VERSION = (ROOT / "VERSION").read_text().strip()
CLIENTS = ROOT / "tests/clients"
NODE_MODULES = BUILD / "clients/node/node_modules"
NEW_SQLITE = BUILD / "clients/new-source/deps/sqlite3"
PYTHON = "/usr/bin/python3"

# pip takes its build tools from Debian's packages, npm asks no registry, and nothing touches the
# machine's loader.
OFFLINE = {"PIP_NO_INDEX": "1", "PIP_FIND_LINKS": "/usr/share/python-wheels",
           "PIP_DISABLE_PIP_VERSION_CHECK": "1", "PIP_NO_CACHE_DIR": "1", "LDCONFIG": "true",
           "npm_config_offline": "true", "npm_config_audit": "false",
           "npm_config_update_notifier": "false"}
QUICK_BUILD = {"CFLAGS": "-O0"}
# Of tests/clients/client.c.
CLIENT_OUTPUT = rf"^{VERSION}\|[\d.]+\nwal\n500500\n500500\n8388608\|1\|1\|1$"
TCL_VERSION = "package require sqlite3; puts [sqlite3 -version]"


def attempt(*arguments, environment=None, **options):
    return subprocess.run([str(argument) for argument in arguments], capture_output=True, text=True,
                          env={**os.environ, **OFFLINE, **(environment or {})}, timeout=3600,
                          **options)


def succeed(*arguments, **options):
    """The standard output of a command that must exit with 0."""
    result = attempt(*arguments, **options)
    if result.returncode != 0:
        raise AssertionError(f"{result.args} exited with {result.returncode}:\n"
                             f"{result.stdout[-2000:]}{result.stderr[-4000:]}")
    return result.stdout


def defined_names(*options):
    return {line.split()[2] for line in succeed("nm", "--defined-only", *options).splitlines()
            if len(line.split()) == 3}


def declared_functions():
    headers = "".join((ROOT / name).read_text()
                      for name in ("bufpool/bufpool.h", "bufpool/bufpool_policy.h",
                                   "vfs/sqlite3_bufpool.h"))
    return set(re.findall(r"^(?:SQLITE3_)?BUFPOOL_API[^(;]*?(\w+)\(", headers, re.MULTILINE))


def copy_checkout(target, built):
    """Unpacks `make dist` as `target`; if `built`, with this build, so that make has no work."""
    with tempfile.TemporaryDirectory() as folder:
        succeed("make", "dist", f"BUILD={folder}")
        target.mkdir()
        succeed("tar", "-xf", f"{folder}/bufpool-{VERSION}.tar.gz", "--strip-components=1",
                "-C", target)
    if built:
        for part in ("bufpool", "cli", "vfs"):
            shutil.copytree(BUILD / "obj" / part, target / "build/obj" / part)
        for path in (BUILD / "obj/libbufpool.o", BUILD / "bufpool", *BUILD.glob("libbufpool*")):
            shutil.copy2(path, target / "build" / path.relative_to(BUILD), follow_symlinks=False)
    return target


def make_venv(folder):
    """Returns its Python, which also sees Debian's pip and SQLAlchemy."""
    succeed(PYTHON, "-m", "venv", "--system-site-packages", "--without-pip", folder)
    return folder / "bin/python"


class ScratchTest(unittest.TestCase):
    """Has a folder for the class, `shared`, and one for each test, `folder`."""

    @classmethod
    def setUpClass(cls):
        cls.shared = pathlib.Path(tempfile.mkdtemp(prefix="bufpool-test-"))
        cls.addClassCleanup(shutil.rmtree, cls.shared)

    def setUp(self):
        self.folder = pathlib.Path(tempfile.mkdtemp(dir=self.shared))

    def run_sql_tests(self, sqlite, version, *options):
        """Runs sqltests/ on the SQLite in BUILD/clients/`sqlite`, which must be that version."""
        environment = {"LD_LIBRARY_PATH": str(BUILD / "clients" / sqlite)}
        self.assertEqual(self.run_here("tclsh", input=TCL_VERSION, environment=environment),
                         version)
        summary = self.run_here(ROOT / "sqltests/run", *options,
                                environment={**environment, "BUFPOOL_BUILD": str(BUILD)})
        print(f"on SQLite {version}: {summary}")

    def run_here(self, *arguments, **options):
        return succeed(*arguments, cwd=self.folder, **options).strip()


class NpmTest(ScratchTest):
    """Has the package of `make npm` installed in `folder`, from an empty cache."""

    def setUp(self):
        super().setUp()
        self.run_here("npm", "install", "--prefix", ".", "--cache", "cache",
                      BUILD / f"bufpool-{VERSION}.tgz")

    def check_driver(self, node, driver):
        shutil.copy(CLIENTS / "package.mjs", self.folder)
        self.assertEqual(self.run_here(node, "package.mjs", driver,
                                       environment={"NODE_PATH": str(NODE_MODULES)}), "checked")
