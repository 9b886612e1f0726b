"""A Ceph cluster of one monitor and one OSD, which keeps its objects in memory. It listens only on
loopback, and has all of its files in a temporary folder."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path

POOL = "data"
PATIENCE = 60  # seconds


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


class Cluster:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.daemons: list[subprocess.Popen[bytes]] = []
        # Nothing inherited may lead a client to another cluster, or configure the pool.
        self.environment = {name: value for name, value in os.environ.items()
                            if not name.startswith(("CEPH_", "BUFPOOL_"))}
        self.environment["CEPH_CONF"] = str(folder / "ceph.conf")

    def run(self, *command: str) -> None:
        done = subprocess.run(command, env=self.environment, cwd=self.folder, timeout=PATIENCE,
                              text=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        if done.returncode:
            raise RuntimeError(f"{' '.join(command)} failed:\n{done.stdout}")

    def configure(self, identity: str, address: str) -> None:
        settings = {
            "fsid": identity, "mon_host": address,
            "public_addr": "127.0.0.1", "cluster_addr": "127.0.0.1", "ms_bind_msgr1": "false",
            **{f"auth_{party}_required": "none" for party in ("cluster", "service", "client")},
            "keyring": self.folder / "keyring", "admin_socket": '""',
            "run_dir": self.folder, "crash_dir": self.folder,
            "mon_data": self.folder / "monitor", "osd_data": self.folder / "objects",
            "log_file": self.folder / "$name.log", "mon_cluster_log_to_file": "false",
            "mon_data_avail_crit": 0,  # a nearly full disk is no reason to stop
            "osd_objectstore": "memstore", "osd_pool_default_size": 1,
            "osd_fast_shutdown": "false",  # only a slow one saves the objects
            "osd_crush_chooseleaf_type": 0, "paxos_propose_interval": 0.1,
        }
        lines = [f"{name} = {value}\n" for name, value in settings.items()]
        (self.folder / "ceph.conf").write_text("[global]\n" + "".join(lines))

    def create(self) -> None:
        identity, address = str(uuid.uuid4()), f"[v2:127.0.0.1:{free_port()}]"
        self.configure(identity, address)
        for name in "monitor", "objects":
            (self.folder / name).mkdir()
        self.run("monmaptool", "map", "--create", "--fsid", identity, "--addv", "one", address)
        self.run("ceph-mon", "--id", "one", "--mkfs", "--monmap", "map")
        self.launch("ceph-mon", "one")
        self.run("ceph", "osd", "create")
        self.run("ceph-osd", "--id", "0", "--mkfs")
        self.launch("ceph-osd", "0")
        self.run("ceph", "osd", "pool", "create", POOL, "4")
        self.wait_until_writable()

    def launch(self, program: str, name: str) -> None:
        with open(self.folder / f"{program}.output", "ab") as output:
            self.daemons.append(subprocess.Popen(
                [program, "--foreground", "--id", name], env=self.environment, cwd=self.folder,
                stdin=subprocess.DEVNULL, stdout=output, stderr=output))

    def wait_until_writable(self) -> None:
        self.run("rados", "--pool", POOL, "put", "ready", "ceph.conf")

    def stop(self) -> None:
        while self.daemons:
            daemon = self.daemons.pop()
            daemon.terminate()
            try:
                daemon.wait(15)
            except subprocess.TimeoutExpired:
                daemon.kill()
                daemon.wait()

    def restart(self) -> None:
        self.stop()
        self.launch("ceph-mon", "one")
        self.launch("ceph-osd", "0")
        self.wait_until_writable()


@contextlib.contextmanager
def running_cluster() -> Iterator[Cluster]:
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    with tempfile.TemporaryDirectory(prefix="bufpool-ceph-") as folder:
        cluster = Cluster(Path(folder))
        try:
            cluster.create()
            yield cluster
        finally:
            cluster.stop()
