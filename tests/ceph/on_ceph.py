"""bufpool over Ceph's libcephsqlite, on a real cluster. `make test-ceph` runs it."""

import contextlib
import json
import re
import sqlite3
import subprocess
import unittest
from pathlib import Path
from typing import Any

from client import BUILD, Client
from cluster import PATIENCE, Cluster, running_cluster

ROWS = 500
PAGES = ROWS // 5
CREATE = ["CREATE TABLE t(id INTEGER PRIMARY KEY, version, body)",
          f"""WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < {ROWS})
          INSERT INTO t SELECT i, 0, printf('%-780d', i) FROM n"""]
ADVANCE = "UPDATE t SET version = version + 1"
VERSIONS = "SELECT min(version), max(version), count(*) FROM t"
# Otherwise a call to a dead cluster waits without end.
SHORT_WAIT = "--rados_osd_op_timeout=2 --rados_mon_op_timeout=2"


class OnCeph(unittest.TestCase):
    cluster: Cluster

    @classmethod
    def setUpClass(cls) -> None:
        stack = contextlib.ExitStack()
        cls.addClassCleanup(stack.close)
        cls.cluster = stack.enter_context(running_cluster())

    def setUp(self) -> None:
        self.stock = self.client(pooled=False)
        self.stock.call("run", *CREATE)

    def client(self, pooled: bool = True, **variables: str) -> Client:
        client = Client(self.cluster, self.id(), pooled, **variables)
        self.addCleanup(client.close)
        return client

    def expect(self, client: Client, version: int) -> None:
        for method in "request", "run":
            self.assertEqual(client.call(method, VERSIONS), [[version, version, ROWS]])

    def reads_of_request(self, client: Client) -> int:
        """As Ceph counts them."""
        def reads() -> Any:
            counters = json.loads(client.call("run", "SELECT ceph_perf()")[0][0])
            return counters["libcephsqlite_vfs"]["opf_read"]["avgcount"]
        before = reads()
        client.call("request", VERSIONS)
        return int(reads() - before)

    def warm_client(self, **variables: str) -> Client:
        client = self.client(True, **variables)
        self.expect(client, 0)
        self.assertLessEqual(self.reads_of_request(client), 3)
        return client

    def shell(self, script: str, **variables: str) -> str:
        paths = {"PATH": f"{BUILD}:{self.cluster.environment['PATH']}",
                 "LD_LIBRARY_PATH": str(BUILD)}
        return subprocess.run(["sh", "-ec", script], cwd=self.cluster.folder, text=True,
                              env={**self.cluster.environment, **paths, **variables},
                              timeout=PATIENCE, check=True, stdout=subprocess.PIPE).stdout

    def test_without_the_setting_it_is_bypassed(self) -> None:
        client = self.client(BUFPOOL_REMOTE="0")
        self.expect(client, 0)
        self.assertGreaterEqual(self.reads_of_request(client), PAGES)
        [[pooled, note]] = client.call("run", "SELECT pooled, note FROM bufpool_files")
        self.assertEqual(pooled, 0)
        self.assertIn("remote=1", note)

    def test_stock_client_writes_between_our_transactions(self) -> None:
        ours = self.warm_client()
        for version in range(1, 7):
            (self.stock if version % 3 else ours).call("request", ADVANCE)
            self.expect(ours, version)
            self.expect(self.stock, version)

    def test_our_own_commit_keeps_the_pages(self) -> None:
        ours = self.warm_client()
        ours.call("request", ADVANCE)
        self.assertLessEqual(self.reads_of_request(ours), 3)
        self.expect(ours, 1)

    def test_two_pooled_processes_lose_no_update(self) -> None:
        clients = [self.warm_client(), self.warm_client()]
        for client in clients:
            client.send("timed", *[[ADVANCE, VERSIONS]] * 10)
        for client in clients:
            for [[least, greatest, count]] in client.receive()[1]:
                self.assertEqual((least, count), (greatest, ROWS))
        for client in *clients, self.stock:
            self.expect(client, 20)
        self.assertEqual(self.stock.call("run", "PRAGMA integrity_check"), [["ok"]])

    def test_killed_client_is_rolled_back(self) -> None:
        for version, pooled in enumerate([True, False]):
            with self.subTest(pooled=pooled):
                survivor, victim = self.client(), self.client(pooled)
                # Half of the pages are in the pool, and the rest must come from the cluster.
                survivor.call("run", f"SELECT sum(version) FROM t WHERE id < {ROWS // 2}")
                victim.call("run", "PRAGMA cache_size=5", "BEGIN", "UPDATE t SET version = -1")
                victim.close()  # its lock lasts for another 30 s
                self.expect(survivor, version)
                survivor.call("run", ADVANCE)
                self.expect(self.stock, version + 1)

    def test_lost_cluster_gives_an_error_and_no_stale_row_afterwards(self) -> None:
        ours = self.warm_client(CEPH_ARGS=SHORT_WAIT)
        self.cluster.stop()
        try:
            for method in "run", "request":
                with self.assertRaisesRegex(sqlite3.OperationalError, "disk I/O error"):
                    ours.call(method, VERSIONS)
        finally:
            self.cluster.restart()
        self.client(pooled=False).call("run", ADVANCE)
        for _ in range(PATIENCE // 2):
            # Until Ceph has connected again, each attempt fails.
            with contextlib.suppress(sqlite3.OperationalError):
                self.expect(ours, 1)
                break
        self.expect(ours, 1)

    def test_wal_under_an_exclusive_lock(self) -> None:
        exclusive = "PRAGMA locking_mode=EXCLUSIVE"
        ours = self.warm_client()
        ours.call("request", exclusive, "PRAGMA journal_mode=WAL")
        for version in range(1, 5):
            writer = ours if version % 2 else self.stock
            writer.call("request", exclusive, ADVANCE)
            for reader in ours, self.stock:
                self.assertEqual(reader.call("request", exclusive, VERSIONS)[-1],
                                 [version, version, ROWS])

    def test_pool_named_by_its_number_is_the_same_database(self) -> None:
        ours = self.warm_client()
        ours.call("run", f"ATTACH 'file:///*1:/{self.id()}' AS alias")
        for version, table in enumerate(["alias.t", "main.t", "alias.t"], 1):
            ours.call("run", f"UPDATE {table} SET version = version + 1")
            self.expect(ours, version)
            self.assertEqual(ours.call("run", "SELECT min(version) FROM alias.t"), [[version]])

    def test_recipes_in_the_manual(self) -> None:
        manual = (Path(__file__).parents[2] / "docs/use.md").read_text()
        section = manual.split("\n## On a Ceph cluster\n")[1].split("\n## ")[0]
        recipes = re.findall(r"^```sh\n(.*?)^```$", section, re.MULTILINE | re.DOTALL)
        self.assertEqual(len(recipes), 2)
        for recipe in recipes:
            self.assertRegex(self.shell(recipe), r"(?m)^data:/app\.db\|1$")
