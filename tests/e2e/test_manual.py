"""Runs the fenced blocks of README.md and docs/use.md, in order, in a copy of the checkout.

A block's language says how: see RUNNERS. A block of C is saved as app.c for the commands after it.
Other languages are not run, and nor is a block that follows the line <!-- not run -->.
"""
import os
import re

from install_support import (NODE_MODULES, QUICK_BUILD, ROOT, ScratchTest, copy_checkout,
                             make_venv, succeed)

BLOCK = re.compile(r"^(<!-- not run -->\n+)?```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
# These would run this test again, or take many minutes.
NOT_RUN = re.compile(r"^make .*\b(test|bench).*$", re.MULTILINE)
RUNNERS = {
    "sh": ["sh", "-e"],
    "python": ["python3"],
    "tcl": ["tclsh"],
    "js": ["node"],
    "sql": ["bufpool", "run", "sqlite3", "-bail", "app.db", ".read block"],
}
# The reader's own files, and commands that keep the machine as it is.
FILES = {
    "workload.sql": "SELECT sum(total) FROM orders;\n" * 8,
    "app.py": "import sqlite3\nsqlite3.connect('app.db').execute('SELECT sum(total) FROM orders')",
}
DATABASE = """CREATE TABLE orders(id INTEGER PRIMARY KEY, customer, total);
    INSERT INTO orders SELECT value, 'customer ' || (value % 997), value % 100
    FROM generate_series(1, 50000)"""
COMMANDS = {
    "sudo": 'exec "$@"',
    "apt": 'exec /usr/bin/apt-get --simulate "$@"',
    "apt-get": 'exec /usr/bin/apt-get --simulate "$@"',
    "pip": 'exec python3 -m pip "$@"',
}


class Manual(ScratchTest):
    def setUp(self):
        super().setUp()
        self.checkout = copy_checkout(self.folder / "bufpool", built=True)
        self.prefix = self.folder / "prefix"
        tools = make_venv(self.folder / "venv").parent
        for name, line in COMMANDS.items():
            (tools / name).write_text(f"#!/bin/sh\n{line}\n")
            (tools / name).chmod(0o755)
        for name, text in FILES.items():
            (self.checkout / name).write_text(text)
        succeed("sqlite3", self.checkout / "app.db", DATABASE)
        self.environment = {
            **QUICK_BUILD,
            "PREFIX": str(self.prefix),
            "PATH": f"{tools}:{self.prefix}/bin:{os.environ['PATH']}",
            "LD_LIBRARY_PATH": f"{self.prefix}/lib",
            "PKG_CONFIG_PATH": f"{self.prefix}/lib/pkgconfig",
            "NODE_PATH": str(NODE_MODULES),
        }

    def run_block(self, language, text):
        (self.checkout / "block").write_text(NOT_RUN.sub("", text))
        command = RUNNERS[language] + ([] if language == "sql" else ["block"])
        trace = self.folder / "trace"
        trace.unlink(missing_ok=True)
        # A program's recorded requests show that it used the pool.
        recording = {} if language == "sh" else {"BUFPOOL_TRACE": str(trace)}
        succeed(*command, cwd=self.checkout, input="", environment=self.environment | recording)
        if recording and "FROM orders" in text:
            result = succeed(self.checkout / "build/bufpool", "simulate", trace, "--pages=10",
                             "--policy=lru", "--json")
            self.assertGreater(int(re.search(r'"requests": *(\d+)', result)[1]), 100)

    def run_page(self, name):
        """Returns the languages that were run."""
        languages = set()
        for not_run, language, text in BLOCK.findall((ROOT / name).read_text()):
            if language == "c":
                (self.checkout / "app.c").write_text(text)
            elif language in RUNNERS and not not_run:
                languages.add(language)
                with self.subTest(text):
                    self.run_block(language, text)
        return languages

    def test_recipes_work(self):
        self.assertEqual(self.run_page("docs/use.md"), set(RUNNERS))

    def test_readme_works(self):
        self.assertIn("sh", self.run_page("README.md"))
