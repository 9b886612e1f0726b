"""Tcl's and Node's drivers. test_python.py has Python's, and test_install.py has C programs."""
import json
import os
import re
import sqlite3

from install_support import BUILD, CLIENTS, NEW_SQLITE, NODE_MODULES, ROOT, NpmTest, ScratchTest

LONG = os.environ.get("BUFPOOL_TEST_LONG") == "1"
SLOW_SQL_TESTS = {"blobs", "lock_page", "stale_rows"}

TCL_SCRIPT = """
    package require sqlite3
    if {$argc} {
        sqlite3 loader :memory:
        loader enable_load_extension 1
        loader eval "SELECT load_extension('[lindex $argv 0]')"
        loader close
    }
    sqlite3 writer tcl.db
    sqlite3 reader tcl.db
    writer eval {CREATE TABLE t(id, body)}
    writer transaction {
        for {set id 1} {$id <= 1000} {incr id} {
            writer eval {INSERT INTO t VALUES ($id, zeroblob(800))}
        }
    }
    puts [reader eval {SELECT sum(id) FROM t}]
    puts [reader eval {SELECT pcache, connections, hits >= 200 FROM bufpool_stats, bufpool_files}]
"""


class Tcl(ScratchTest):
    def setUp(self):
        super().setUp()
        (self.folder / "client.tcl").write_text(TCL_SCRIPT)

    def test_loaded_extension_serves_its_connections(self):
        self.assertEqual(self.run_here("tclsh", "client.tcl", BUILD / "libbufpool.so"),
                         "500500\n0 2 1")

    def test_bufpool_run_adds_the_page_cache(self):
        self.assertEqual(self.run_here(BUILD / "bufpool", "run", "tclsh", "client.tcl"),
                         "500500\n1 2 1")


class Node(ScratchTest):
    def test_worker_threads_share_the_pool_on_better_sqlite3s_own_sqlite(self):
        report = json.loads(self.run_here("node", CLIENTS / "workers.js", BUILD / "libbufpool.so",
                                          environment={"NODE_PATH": str(NODE_MODULES)}))
        self.assertNotEqual(report["version"], sqlite3.sqlite_version)
        self.assertGreaterEqual(report["hits"], 3 * 200)
        self.assertLess(report["pages_read"], 20)
        self.assertEqual(report["integrity_check"], "ok")
        self.assertEqual(self.run_here("sqlite3", "copy.db", "SELECT sum(value) FROM t"), "1001")

    def test_sql_tests_pass_on_better_sqlite3s_version_of_sqlite(self):
        header = NEW_SQLITE / "sqlite3.h"
        version = re.search(r'#define SQLITE_VERSION +"(.*)"', header.read_text())[1]
        files = sorted(ROOT.glob("sqltests/*.test"))
        options = ["--ways", "linked", "--layouts", "plain",
                   *(path for path in files if path.stem not in SLOW_SQL_TESTS)]
        self.run_sql_tests("new", version, *([] if LONG else options))


class NpmPackage(NpmTest):
    def test_better_sqlite3(self):
        self.check_driver("node", "better-sqlite3")
