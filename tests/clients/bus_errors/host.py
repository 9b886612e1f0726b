"""A host for tests/e2e/bus_error_support.py. A line that starts with `!` is Python."""
import mmap
import sqlite3
import sys

database, *libraries = sys.argv[1:]
loader = sqlite3.connect(":memory:")
loader.enable_load_extension(True)
for library in libraries:
    loader.load_extension(library)
db = sqlite3.connect(database, isolation_level=None)


def fault() -> int:
    with open("own", "w+b") as file:
        file.truncate(1)
        mapped = mmap.mmap(file.fileno(), 1)
        file.truncate(0)
        return mapped[0]


for line in sys.stdin:
    try:
        if line == "fault\n":
            print(fault())
        elif line.startswith("!"):
            exec(line[1:])
            print()
        else:
            print(*db.execute(line).fetchone() or [])
    except sqlite3.Error as error:
        print(error)
    sys.stdout.flush()
