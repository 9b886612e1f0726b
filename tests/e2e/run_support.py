"""What the tests of `bufpool run` share."""
import subprocess

from cli_support import BUFPOOL, CommandTest, execute

# Gives "1/1" if the page cache is bufpool's and the database's pages are in the pool.
IS_POOLED = ("SELECT pcache || '/' || (SELECT sum(resident_pages) > 100 FROM bufpool_files)"
             " FROM bufpool_stats")
READ = "SELECT count(*) FROM t"
BOTH = f"{READ}; {IS_POOLED}"
UNREACHABLE = "^bufpool: cannot reach the SQLite in .*{}.*; it runs without the pool\n$"
WHOLE_SQLITE = ["-Wl,--whole-archive", "-l:libsqlite3.a", "-Wl,--no-whole-archive", "-lm"]


def run(*program, **options):
    return execute(BUFPOOL, "run", "--", *program, **options)


class ProgramTest(CommandTest):
    def compile(self, name, *flags, compiler="cc"):
        subprocess.run([compiler, "-o", self.folder / name, *flags], check=True,
                       capture_output=True)
        return self.folder / name

    def compile_restart(self, *flags, **options):
        return self.compile("restart", "tests/e2e/programs/restart.c", *flags, **options)

    def source(self, text):
        (self.folder / "extra.c").write_text(text)
        return self.folder / "extra.c"
