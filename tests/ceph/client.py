"""A process that is a client of the cluster, on bufpool or on Ceph's own VFS. `Client` starts this
file, and calls the methods of its `Session` with a line of JSON each."""

import json
import os
import select
import sqlite3
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

from cluster import PATIENCE, POOL, Cluster

BUILD = Path(os.environ.get("BUFPOOL_BUILD", "build")).resolve()


class Session:
    def __init__(self, database: str, library: str) -> None:
        loader = sqlite3.connect(":memory:")
        loader.enable_load_extension(True)
        loader.load_extension("libcephsqlite.so")
        if library:
            loader.load_extension(library)
        loader.close()
        self.uri = f"file:///{POOL}:/{database}" + ("" if library else "?vfs=ceph")
        self.lasting = self.connect()

    def connect(self) -> sqlite3.Connection:
        return sqlite3.connect(self.uri, uri=True, isolation_level=None)

    def run(self, *statements: str) -> list[Any]:
        """The last one's rows, on the connection that stays open."""
        return [self.lasting.execute(sql).fetchall() for sql in statements][-1]

    def request(self, *statements: str) -> list[Any]:
        """The rows of all, on a new connection."""
        connection = self.connect()
        try:
            return [row for sql in statements for row in connection.execute(sql)]
        finally:
            connection.close()

    def timed(self, *requests: list[str]) -> tuple[float, list[Any]]:
        began = time.perf_counter()
        rows = [self.request(*statements) for statements in requests]
        return time.perf_counter() - began, rows


class Client:
    def __init__(self, cluster: Cluster, database: str, pooled: bool, **variables: str) -> None:
        self.process = subprocess.Popen(
            [sys.executable, __file__, database, str(BUILD / "libbufpool.so") if pooled else ""],
            env={**cluster.environment, "BUFPOOL_PARENT": "ceph", "BUFPOOL_REMOTE": "1",
                 **variables},
            cwd=cluster.folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    def send(self, method: str, *arguments: Any) -> None:
        print(json.dumps([method, arguments]), file=self.process.stdin, flush=True)

    def receive(self) -> Any:
        output = self.process.stdout
        assert output
        if not select.select([output], [], [], PATIENCE)[0]:
            raise TimeoutError(f"the client gave no answer in {PATIENCE} s")
        line = output.readline()
        if not line:
            raise RuntimeError(f"the client ended with status {self.process.wait()}")
        error, result = json.loads(line)
        if error:
            raise sqlite3.OperationalError(error)
        return result

    def call(self, method: str, *arguments: Any) -> Any:
        self.send(method, *arguments)
        return self.receive()

    def close(self) -> None:
        """Kills it: without the cluster, a client might wait for ever."""
        self.process.kill()
        self.process.wait()
        for pipe in self.process.stdin, self.process.stdout:
            assert pipe
            pipe.close()


def serve() -> None:
    session = Session(*sys.argv[1:])
    for line in sys.stdin:
        method, arguments = json.loads(line)
        try:
            answer = [None, getattr(session, method)(*arguments)]
        except sqlite3.Error as error:
            answer = [str(error), None]
        print(json.dumps(answer), flush=True)


if __name__ == "__main__":
    serve()
