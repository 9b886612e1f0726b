"""`run --set`, and servers whose workers clear their environment, change user or detach."""
import os
import pathlib
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import unittest

from cli_support import BUFPOOL, BUILD, CommandTest, execute

needs_root = unittest.skipUnless(os.geteuid() == 0, "only root can change user")
NOBODY = 65534
SETTINGS = ("--set", "size=3M", "--set", "checkpoint=background")
SETTINGS_SHOWN = "3145728 background\n"
# Three workers, with two threads each.
LOOKUPS = 3 * 2 * 1500
ORDERS = {"SQLite starts in the worker": "fork clear user work",
          "SQLite starts in the master": "start fork clear user work",
          "the master changes user": "clear user fork work"}


class ServerTest(CommandTest):
    @classmethod
    def setUpClass(cls):
        scratch = tempfile.TemporaryDirectory()
        cls.addClassCleanup(scratch.cleanup)
        cls.programs = pathlib.Path(scratch.name)
        cls.programs.chmod(0o755)
        cls.bufpool = shutil.copy(BUFPOOL, cls.programs)
        cls.preload = shutil.copy(BUILD / "libbufpool-preload.so", cls.programs)
        subprocess.run(["cc", "-o", cls.programs / "server", "tests/e2e/programs/server.c",
                        "-lsqlite3", "-pthread"], check=True)

    def setUp(self):
        super().setUp()
        self.folder.chmod(0o755)
        (self.folder / "private").mkdir(0o700)
        self.output = self.folder / "private/output"

    def command(self, *options, steps):
        return self.bufpool, *options, "--", self.programs / "server", self.database, *steps.split()

    def serve(self, *options, steps, **more):
        return execute(*self.command(*options, steps=steps), cwd=self.folder, **more)

    def start(self, *options, steps):
        process = subprocess.Popen(self.command(*options, steps=steps), text=True,
                                   stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                                   stderr=subprocess.PIPE)
        self.addCleanup(process.__exit__, None, None, None)
        self.addCleanup(process.kill)
        return process


class Settings(ServerTest):
    def test_the_last_option_wins_over_the_others_and_the_environment(self):
        self.assert_prints(self.serve("run", "--size=1M", "--set=SIZE=2M", *SETTINGS,
                                      steps="settings", environment={"BUFPOOL_CHECKPOINT": "bad"}),
                           SETTINGS_SHOWN)

    def test_a_bad_one_stops_the_program_and_keeps_the_earlier_file(self):
        for command in (["run"], ["record", "-o", self.output], ["trace", "-o", self.output]):
            for setting, message in (("size", "invalid --set 'size': expected NAME=VALUE"),
                                     ("colour=1", "--set unknown setting 'colour': .* leases"),
                                     ("=1", "unknown setting ''"),
                                     ("leases=", "--set leases: invalid value ''"),
                                     ("checkpoint=a=b", "invalid value 'a=b': expected inline")):
                with self.subTest(command[0], setting=setting):
                    self.assert_fails(self.serve(*command, "--set", setting, steps="settings"),
                                      2, message)
                    self.assertFalse(self.output.exists())
        self.assert_fails(self.serve("trace", "-o", "a", "--set=trace=b", steps=""), 2, "with -o")

    def test_a_traces_path_holds_in_another_folder(self):
        result = execute(self.bufpool, "run", "--set=trace=here", "printenv", "BUFPOOL_TRACE",
                         cwd=self.folder)
        self.assert_prints(result, f"{self.folder}/here\n")

    def test_they_survive_a_cleared_environment(self):
        for command in (["run"], ["record", "-o", "recording"], ["trace", "-o", "trace"]):
            with self.subTest(command[0]):
                self.assert_prints(self.serve(*command, *SETTINGS, steps="fork clear settings"),
                                   3 * SETTINGS_SHOWN)

    def test_a_workers_own_variables_win(self):
        steps = "clear BUFPOOL_SIZE=1M BUFPOOL_CHECKPOINT= settings"
        self.assert_prints(self.serve("run", *SETTINGS, steps=steps), "1048576 inline\n")

    @needs_root
    def test_a_set_user_id_program_ignores_the_variables(self):
        # The loader would ignore LD_PRELOAD, so the program is linked to the library.
        program = self.folder / "privileged"
        subprocess.run(["cc", "-o", program, "tests/e2e/programs/server.c", "-Wl,--no-as-needed",
                        self.preload, "-lsqlite3", "-pthread"], check=True)
        if os.statvfs(self.folder).f_flag & os.ST_NOSUID:
            self.skipTest("the scratch folder is mounted nosuid")
        for mode, shown in ((0o755, "background"), (0o4755, "inline")):
            program.chmod(mode)
            result = execute(program, self.database, "clear", "settings", user=NOBODY,
                             environment={"BUFPOOL_CHECKPOINT": "background"})
            self.assertEqual(result.stdout.split()[1], shown)


@needs_root
class AnotherUser(ServerTest):
    def test_workers_are_counted(self):
        for name, steps in ORDERS.items():
            with self.subTest(name):
                self.assertIn("to 1 database, from 3 processes",
                              self.serve("run", "--stats", steps=steps).stderr)

    def test_root_sees_a_worker_and_its_user_does_not(self):
        for option in ("--stats", "--publish"):
            with self.subTest(option):
                process = self.start("run", option, steps="clear user work pause")
                process.stdout.readline()
                self.assertIn(str(self.database), execute(self.bufpool, "top").stdout)
                self.assertNotIn(str(self.database),
                                 execute(self.bufpool, "top", user=NOBODY).stdout)
                process.communicate()

    def test_every_statement_is_recorded_whole_and_exactly(self):
        for name, steps in ORDERS.items():
            with self.subTest(name):
                self.assert_prints(self.serve("record", "-o", self.output, steps=steps), "")
                lines = [line for line in self.output.read_text().splitlines()
                         if not line.startswith("-- bufpool: ")]
                self.assertEqual(len(lines), LOOKUPS)
                self.assertEqual({re.sub(r"= \d+", "= ?", line) for line in lines},
                                 {"SELECT body, 0.30000000000000004 FROM t WHERE id = ?;"})
                status = self.output.stat()
                self.assertEqual((status.st_uid, status.st_mode & 0o777), (0, 0o600))

    def traced_requests(self, steps):
        self.assert_prints(self.serve("trace", "-o", self.output, steps=steps), "")
        result = execute(BUFPOOL, "simulate", self.output, "--pages=9", "--policy=lru", "--json")
        return int(re.search(r'"requests": *(\d+)', result.stdout)[1])

    def test_every_request_is_traced(self):
        expected = self.traced_requests("fork work")
        self.assertGreater(expected, LOOKUPS)
        for name, steps in ORDERS.items():
            with self.subTest(name):
                self.assertEqual(self.traced_requests(steps), expected)

    def test_a_worker_cannot_read_the_recording(self):
        self.assert_prints(self.serve("record", "-o", "recording", steps="user work pry"), "")

    def test_a_file_that_took_the_kept_descriptors_number_is_left_alone(self):
        victim = self.folder / "victim"
        victim.touch()
        for command, message in (("record", "lacks 3000 statements: Permission denied"),
                                 ("trace", "cannot record to .*: Permission denied")):
            with self.subTest(command):
                result = self.serve(command, "-o", command, steps="replace user work")
                self.assertRegex(result.stderr, message)
                self.assertEqual((result.returncode, victim.read_bytes()), (0, b""))

    def test_an_inode_number_is_not_enough_to_know_the_kept_descriptor(self):
        (self.folder / "victim").symlink_to("recording")
        result = self.serve("record", "-o", "recording", steps="replace user work")
        self.assertIn("lacks 3000 statements", result.stderr)

    def test_a_recording_that_was_deleted_is_reported(self):
        process = self.start("record", "-o", self.output, steps="user pause work")
        process.stdout.readline()
        self.output.unlink()
        self.assertIn("lacks 3000 statements", process.communicate()[1])

    def test_a_program_that_is_started_as_another_user_inherits_nothing_and_says_so(self):
        result = execute(self.bufpool, "record", "-o", self.output, "setpriv", f"--reuid={NOBODY}",
                         self.programs / "server", self.database, "pry", "work")
        self.assertRegex(result.stderr, r"^bufpool: \S+/server was started as another user, .* "
                                        "not counted or recorded\nbufpool: no statement was")
        self.assertEqual((result.returncode, result.stdout), (0, ""))


class EmptyEnvironment(ServerTest):
    def test_each_way_of_starting_a_program_says_so_once(self):
        python = (sys.executable, "-c")
        ways = {"execvp": ("env", "-i", "true"),
                "execv": (*python, "import os; os.environ.clear(); os.execv('/bin/true', ['t'])"),
                "execve": (*python, "import subprocess as s; s.run('true', env={})"),
                "fork": ("bash", "-c", "(exec -c true); (exec -c true); :"),
                "posix_spawn": (*python, "import os; os.posix_spawn('/bin/true', ['t'], {})"),
                "posix_spawnp": (self.programs / "server", self.database, "spawn")}
        for name, program in ways.items():
            with self.subTest(name):
                result = execute(self.bufpool, "run", "--stats", "--", *program)
                self.assertEqual(result.returncode, 0)
                self.assertEqual(result.stderr.count("true is started without LD_PRELOAD"), 1)

    def test_a_helpers_output_is_left_alone_unless_counts_were_asked_for(self):
        result = execute(self.bufpool, "run", "--", "env", "-i", "true")
        self.assertEqual((result.returncode, result.stderr), (0, ""))


class Daemon(ServerTest):
    def start_daemon(self, *options, steps):
        process = self.start(*options, steps=steps)
        self.assertIn("goes on in the background", process.stderr.readline())
        return process, int(process.stdout.readline())

    def test_the_report_comes_when_it_ends(self):
        process, _ = self.start_daemon("run", "--stats", steps="daemon pause fork clear work")
        self.assertIn("from 3 processes", process.communicate()[1])
        self.assertEqual(process.returncode, 0)

    def test_a_signal_is_passed_on(self):
        process, daemon = self.start_daemon("run", "--stats", steps="daemon work pause")
        self.assertIn(str(self.database), execute(self.bufpool, "top").stdout)
        process.terminate()
        self.assertEqual(process.wait(), 0)
        self.assertRaises(ProcessLookupError, os.kill, daemon, 0)
        self.assertIn("from 1 process", process.stderr.read())

    def test_an_interrupt_ends_only_the_wait(self):
        process, _ = self.start_daemon("run", "--stats", steps="daemon work pause settings")
        process.send_signal(signal.SIGINT)
        self.assertEqual(process.wait(), 0)
        output, report = process.communicate()
        self.assertIn("inline", output)
        self.assertIn("from 1 process", report)

    def test_what_a_finished_program_leaves_is_not_waited_for(self):
        process = self.start("run", "--stats", steps="work daemon pause")
        self.assertEqual(process.wait(), 0)
        self.assertRegex(process.communicate()[1], "has left processes running.*\n.*page requests")

    def test_a_child_from_before_the_command_is_not_waited_for(self):
        result = execute("bash", "-c", f"exec {self.bufpool} run --stats true 2> >(cat)")
        self.assertRegex(result.stdout, "^bufpool: no page of a database")
