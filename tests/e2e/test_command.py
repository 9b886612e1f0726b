"""What every subcommand has in common."""
import pathlib
import subprocess

from cli_support import BUFPOOL, CommandTest, execute


class Conventions(CommandTest):
    def test_version_is_the_projects(self):
        version = pathlib.Path("VERSION").read_text()
        self.assert_prints(execute(BUFPOOL, "--version"), "bufpool " + version)

    def test_every_command_is_listed_and_has_help_with_an_example(self):
        overview = execute(BUFPOOL, "--help").stdout
        for name in ("run", "top", "record", "compare", "trace", "simulate", "convert", "check"):
            with self.subTest(name):
                self.assertIn(f"\n  {name} ", overview)
                result = execute(BUFPOOL, name, "--help")
                self.assertRegex(result.stdout, rf"(?s)^Usage: bufpool {name} .*Example:\n  \S")
                self.assert_prints(execute(BUFPOOL, "help", name), result.stdout)
                if name != "top":
                    self.assert_fails(execute(BUFPOOL, name), 2, "^bufpool: ")

    def test_every_command_refuses_an_unknown_option_and_names_a_missing_file(self):
        for status, name, *arguments in ((127, "run", "./missing"),
                                         (127, "trace", "-o", "out", "./missing"),
                                         (127, "record", "-o", "out.sql", "./missing"),
                                         (1, "compare", self.database, "missing"),
                                         (1, "simulate", "missing", "--pages=9", "--policy=lru"),
                                         (1, "convert", "missing", "out"),
                                         (1, "check", "missing")):
            with self.subTest(name):
                self.assert_fails(execute(BUFPOOL, name, "--frobnicate"), 2, "'--frobnicate'")
                self.assert_fails(execute(BUFPOOL, name, *arguments, cwd=self.folder), status,
                                  "^bufpool: .*missing")

    def test_misuse_is_named_and_exits_with_2(self):
        for arguments, message in (
            ([], "Usage: bufpool COMMAND"),
            (["frobnicate"], "unknown command 'frobnicate'"),
            (["compare", "--frobnicate"], "unknown option '--frobnicate'"),
            (["compare", "-z"], "unknown option '-z'"),
            (["compare", "zipf", "--size"], "'--size' needs a value"),
            (["compare", "zipf", "--json=1"], "'--json=1' takes no value"),
            (["compare", "a", "b", "c"], "unexpected argument 'c'"),
        ):
            with self.subTest(arguments):
                self.assert_fails(execute(BUFPOOL, *arguments), 2, message)

    def test_output_that_cannot_be_written_is_a_failure(self):
        with open("/dev/full", "w") as full:
            result = subprocess.run([BUFPOOL, "compare", "--list"], stdout=full, text=True,
                                    stderr=subprocess.PIPE)
        self.assertEqual(result.returncode, 1)
        self.assertIn("cannot write to standard output", result.stderr)
