"""Requests to a database on Ceph, through bufpool and through Ceph's own VFS."""

import argparse
import contextlib
import random
import statistics
import sys

from client import Client
from cluster import running_cluster

ROWS = 100_000
CUSTOMERS = 5_000
RANGES = 10
CREATE = [
    "CREATE TABLE orders(id INTEGER PRIMARY KEY, customer, total, note)",
    f"""WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < {ROWS})
    INSERT INTO orders SELECT i, i * 7919 % {CUSTOMERS}, i % 997, printf('%-180d', i) FROM n""",
    "PRAGMA temp_store=MEMORY",
    "CREATE INDEX by_customer ON orders(customer)",
]
WEIGHTS = [1 / rank for rank in range(1, CUSTOMERS + 1)]


def draw_requests(generator: random.Random, count: int, together: bool) -> list[list[str]]:
    requests = [[f"SELECT id, total FROM orders WHERE customer = {rank * 2003 % CUSTOMERS}"
                 for rank in generator.choices(range(CUSTOMERS), WEIGHTS, k=RANGES)]
                for _ in range(count)]
    return [["BEGIN", *queries, "COMMIT"] for queries in requests] if together else requests


def measure(clients: list[Client], requests: list[list[str]], reverse: bool) -> list[float]:
    """Each client's milliseconds a request."""
    answers = {client: client.call("timed", *requests)
               for client in (clients[::-1] if reverse else clients)}
    stock, pooled = (answers[client][1] for client in clients)
    if stock != pooled or any(len(rows) != RANGES * ROWS // CUSTOMERS for rows in stock):
        sys.exit("bench-ceph: the rows differ")
    return [answers[client][0] * 1000 / len(requests) for client in clients]


def positive(text: str) -> int:
    if int(text) < 1:
        raise ValueError(text)
    return int(text)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=positive, default=5)
    parser.add_argument("--requests", type=positive, default=30, help="in each round")
    options = parser.parse_args()
    generator = random.Random(1)
    with running_cluster() as cluster, contextlib.ExitStack() as stack:
        clients = [stack.enter_context(contextlib.closing(Client(cluster, "bench.db", pooled)))
                   for pooled in (False, True)]
        clients[0].call("request", *CREATE)
        measure(clients, draw_requests(generator, 50, True), False)
        print("| a request's ten ranges on Ceph | Ceph's VFS | bufpool | speed |")
        print("|---|--:|--:|--:|")
        for name, together in ("in one transaction", True), ("in a transaction each", False):
            rounds = [measure(clients, draw_requests(generator, options.requests, together),
                              number % 2 == 1) for number in range(options.rounds)]
            stock, pooled = map(statistics.median, zip(*rounds))
            speeds = [theirs / ours for theirs, ours in rounds]
            print(f"| {name} | {stock:.1f} ms | {pooled:.1f} ms | {statistics.median(speeds):.2f}× "
                  f"({min(speeds):.2f}–{max(speeds):.2f}) |", flush=True)


if __name__ == "__main__":
    main()
