"""Runs the fenced blocks of the manual, in order, in a copy of the checkout.

A block's language says how: see RUNNERS. A block that follows the line "In `FILE`:" is saved as
that file, for the commands after it. Other languages are not run, and nor is a block that follows
the line <!-- not run -->.
"""
import os
import re

from install_support import (NODE_MODULES, QUICK_BUILD, ROOT, ScratchTest, copy_checkout,
                             make_venv, succeed)

BLOCK = re.compile(r"^(?:(<!-- not run -->)\n+|In `(\S+)`:\n+)?```(\w*)\n(.*?)^```$",
                   re.MULTILINE | re.DOTALL)
# These would run the tests again, or take many minutes.
NOT_RUN = re.compile(r"^make .*\b(test|bench).*$", re.MULTILINE)
RUNNERS = {
    "sh": ["sh", "-e"],
    "python": ["python3"],
    "ruby": ["ruby"],
    "tcl": ["tclsh"],
    "js": ["node"],
    "sql": ["bufpool", "run", "sqlite3", "-bail", "app.db", ".read block"],
}
# Sections of docs/use.md whose toolchains `make test-clients` installs.
SLOW_SECTIONS = {"Go", "Rust", "Node's own SQLite"}
# Commands that keep the machine as it is.
COMMANDS = {
    "sudo": 'exec "$@"',
    "apt": 'exec /usr/bin/apt-get --simulate "$@"',
    "apt-get": 'exec /usr/bin/apt-get --simulate "$@"',
    "pip": 'exec python3 -m pip "$@"',
}


def sections_of(page):
    """The text under each heading of the second level, and under "" what comes before them."""
    parts = ["", *re.split(r"^## (.*)\n", (ROOT / page).read_text(), flags=re.MULTILINE)]
    return dict(zip(parts[::2], parts[1::2]))


class ManualTest(ScratchTest):
    def setUp(self):
        super().setUp()
        self.checkout = copy_checkout(self.folder / "bufpool", built=True)
        prefix = self.folder / "prefix"
        self.tools = make_venv(self.folder / "venv").parent
        for name, line in COMMANDS.items():
            (self.tools / name).write_text(f"#!/bin/sh\n{line}\n")
            (self.tools / name).chmod(0o755)
        self.environment = {
            **QUICK_BUILD,
            "DEMO_WORKLOADS": "sample",
            "DEMO_ROUNDS": "1",
            "PREFIX": str(prefix),
            "PATH": f"{self.tools}:{prefix}/bin:{os.environ['PATH']}",
            "LD_LIBRARY_PATH": f"{prefix}/lib",
            "PKG_CONFIG_PATH": f"{prefix}/lib/pkgconfig",
            "NODE_PATH": str(NODE_MODULES),
        }

    def run_block(self, language, text, must_use_pool):
        (self.checkout / "block").write_text(NOT_RUN.sub("", text))
        command = RUNNERS[language] + ([] if language == "sql" else ["block"])
        trace = self.folder / "trace"
        trace.unlink(missing_ok=True)
        # A program's recorded requests show that it used the pool.
        recording = {"BUFPOOL_TRACE": str(trace)} if must_use_pool else {}
        succeed(*command, cwd=self.checkout, input="", environment=self.environment | recording)
        if must_use_pool:
            result = succeed(self.checkout / "build/bufpool", "simulate", trace, "--pages=10",
                             "--policy=lru", "--json")
            self.assertGreater(int(re.search(r'"requests": *(\d+)', result)[1]), 100)

    def run_section(self, section):
        """Returns the language of each block that was run, and whether it had to use the pool."""
        ran = []
        has_program = False
        for not_run, name, language, text in BLOCK.findall(section):
            if name:
                self.assertFalse(os.path.isabs(name), "only files in the checkout are written")
                (self.checkout / name).parent.mkdir(parents=True, exist_ok=True)
                (self.checkout / name).write_text(text)
                has_program = True
            elif language in RUNNERS and not not_run:
                ran.append((language, has_program if language == "sh" else "FROM orders" in text))
                with self.subTest(text):
                    self.run_block(language, text, must_use_pool=ran[-1][1])
        return ran

    def assert_recipe_uses_pool(self, ran):
        self.assertTrue(any(used_pool for _, used_pool in ran))
