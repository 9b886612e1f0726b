"""The summary of `make demo`, and its sample files."""
import json
import pathlib

from cli_support import BUFPOOL, CommandTest, execute

DEMO = pathlib.Path("demo").resolve()


def result(name, shipped, equal):
    """One workload's entry in results.json, from a speed and its noise against each stock row."""
    pool = {"hit_rate": 0.9, "speed_vs_shipped": shipped[0], "within_noise_vs_shipped": shipped[1],
            "speed": equal[0], "within_noise": equal[1]}
    return {"name": name, "description": name,
            "figures": {"size_bytes": 8 << 20, "rounds": 5, "default_as_shipped": {"hit_rate": 0.1},
                        "results": [{"hit_rate": 0.2}, pool]},
            "policies": {"results": [{"hit_rate": rate} for rate in (0.2, 0.7, 0.8)]}}


class Demo(CommandTest):
    def shell(self, script, *arguments):
        done = execute("sqlite3", "-bail", "-init", "/dev/null", *arguments, input=script,
                       cwd=self.folder)
        self.assertEqual((done.returncode, done.stderr), (0, ""))
        return done.stdout

    def run_demo(self, workloads):
        return execute(DEMO / "run.sh", BUFPOOL, self.folder,
                       environment={"DEMO_WORKLOADS": workloads, "DEMO_ROUNDS": "1"})

    def test_summary_tells_wins_losses_and_noise_apart(self):
        (self.folder / "results.json").write_text(json.dumps([
            result("one", (2.5, False), (1.2, True)), result("two", (0.9, True), (0.7, False)),
            result("three", (0.5, False), (1.5, False))]))
        lines = self.shell((DEMO / "summary.sql").read_text()).splitlines()
        self.assertEqual([" ".join(line.split()) for line in lines[-3:]],
                         ["one (8 MB) 2.50x faster 1.20x noise 10.0% 20.0% 70.0% 80.0% 90.0%",
                          "two (8 MB) 0.90x noise 0.70x slower 10.0% 20.0% 70.0% 80.0% 90.0%",
                          "three (8 MB) 0.50x slower 1.50x faster 10.0% 20.0% 70.0% 80.0% 90.0%"])

    def test_sample_files_show_a_gain_in_hits(self):
        self.shell((DEMO / "sample_database.sql").read_text(), "app.db")
        (self.folder / "workload.sql").write_text(
            self.shell((DEMO / "sample_workload.sql").read_text()))
        done = self.run_demo("sample once")
        self.assertEqual(done.returncode, 0, done.stderr)
        self.assertRegex(done.stdout,
                         r"\nsample database .*x \? .*x \? +5\d\.\d% +5\d\.\d%( +9\d\.\d%){3}"
                         r"\none scan.*%\n$")

    def test_failure_prints_no_summary(self):
        self.assert_fails(self.run_demo("sample"), 1, "workload.sql: No such file")
        self.assert_fails(self.run_demo("nothing"), 2, "'nothing' is not one of: sample readers")
