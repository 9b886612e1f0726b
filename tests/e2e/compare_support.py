"""What the tests of `bufpool compare` share."""
import json

from cli_support import BUFPOOL, CommandTest, execute

SCAN = "SELECT sum(length(body)) FROM t;\n"
QUICK = ["--rounds", "1", "--policy", "2q"]
START = "-- bufpool: recording 1\n"


def opens(name, path):
    return f"-- bufpool: open {name} '{path}'\n"


def on(name, *statements):
    return f"-- bufpool: connection {name}\n" + "".join(
        each.rstrip(";\n") + ";\n" for each in statements)


def closes(name):
    return f"-- bufpool: close {name}\n"


def expect(query, value):
    """Two statements, of which the second fails unless the query gives this value."""
    return (f"CREATE TEMP TABLE IF NOT EXISTS expected(ok CHECK (ok));\n"
            f"INSERT INTO expected SELECT ({query}) IS {value};\n")


def contents(folder):
    return {path: (path.stat().st_mtime_ns, path.is_file() and path.read_bytes())
            for path in [folder, *folder.rglob("*")]}


class CompareTest(CommandTest):
    def command(self, sql, *options):
        workload = self.folder / "workload.sql"
        workload.write_bytes(sql.encode() if isinstance(sql, str) else sql)
        return [BUFPOOL, "compare", self.database, workload, *QUICK, *options]

    def compare(self, sql, *options, **keywords):
        return execute(*self.command(sql, *options), **keywords)

    def figures(self, sql, *options, failures=()):
        """`failures` are the line and message of each statement that is to fail."""
        result = self.compare(sql, "--json", *options)
        self.assertEqual((result.returncode, result.stderr), (0, ""))
        figures = json.loads(result.stdout)
        self.assertEqual([(each["line"], each["message"]) for each in figures["failures"]],
                         list(failures))
        return figures

    def pages_read(self, sql, *options):
        return [row["pages_read"] for row in self.figures(sql, *options)["results"]]
