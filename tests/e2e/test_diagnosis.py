"""Where the time goes, and what `bufpool run --stats` recommends, on real programs.

Times come from delays that the tests put in, and are checked only from below.
"""
import json
import pathlib
import re
import shutil
import sys
import unittest

from cli_support import BUFPOOL, execute
from run_support import ProgramTest

SLOW_DISK = pathlib.Path(__file__).parent / "programs" / "slow_disk.c"
PRELUDE = """import json, os, random, sqlite3, subprocess, sys, time
def connect(script="", **options):
    db = sqlite3.connect(sys.argv[1], isolation_level=None, **options)
    db.executescript(script)
    return db
def commit(db, count, size=10):
    for _ in range(count):
        db.execute("INSERT INTO t(body) VALUES (zeroblob(?))", (size,))
def look_up(db, count, rows=3000):
    for key in random.Random(1).choices(range(rows), k=count):
        db.execute("SELECT length(body) FROM t WHERE id = ?", (key,)).fetchone()
def show(db):
    rows = db.execute("SELECT * FROM bufpool_stats, bufpool_files")
    print(json.dumps(dict(zip([column[0] for column in rows.description], rows.fetchone()))))
WAL = "PRAGMA journal_mode=WAL; PRAGMA synchronous=NORMAL"
"""
LOAD = """db = connect("PRAGMA synchronous=OFF; PRAGMA cache_size=50; CREATE TABLE u(a); {}")
db.execute('''WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 30000)
    INSERT INTO u SELECT printf('%100d', i * 7919 % 30011) FROM n''')
db.close()"""


class DiagnosisTest(ProgramTest):
    def observe(self, script, *options, slow_disk=False, before=(), **environment):
        if slow_disk:
            environment["LD_PRELOAD"] = str(self.compile("slow", "-shared", "-fPIC", SLOW_DISK))
        result = execute(BUFPOOL, "run", "--stats", *options, "--", *before, sys.executable, "-c",
                         PRELUDE + script, self.database, environment=environment)
        self.assertEqual(result.returncode, 0, result.stderr)
        self.row = json.loads(result.stdout or "null")
        return result.stderr

    def grow(self, rows):
        execute("sqlite3", self.database, "INSERT INTO t(body) SELECT zeroblob(3900) "
                f"FROM generate_series(1, {rows})", check=True)

    @staticmethod
    def seconds(report):
        names = ("read", "write", "sync", "checkpoint", "busy", "rest", "working")
        return dict(zip(names, map(float, re.search(r"(?m)^seconds (.*)", report)[1].split())))


class Times(DiagnosisTest):
    def test_a_journal_has_syncs_and_no_checkpoints(self):
        report = self.observe("db = connect(); commit(db, 4); show(db)", slow_disk=True)
        self.assertGreaterEqual(self.row["sync_seconds"], 4 * 3 * 0.005)
        self.assertGreater(self.row["read_seconds"], 0)
        self.assertGreater(self.row["write_seconds"], 0)
        self.assertEqual((self.row["checkpoint_seconds"], self.row["busy_seconds"]), (0, 0))
        times = [self.row[f"{name}_seconds"] for name in ("read", "write", "sync")]
        self.assertAlmostEqual(self.row["io_share"], sum(times) / self.row["working_seconds"])
        self.assertEqual(self.row["file_sync_seconds"], self.row["sync_seconds"])
        self.assertAlmostEqual(self.seconds(report)["sync"], self.row["sync_seconds"], delta=0.001)
        self.assertEqual([self.row[f"file_{name}"] for name in
                          ("opens", "commits", "pages_written", "log_pages_written")], [1, 4, 8, 8])
        self.assertIn("Pages written: 8 to databases, 8 to journals and WALs", report)

    def test_the_writes_and_syncs_of_a_checkpoint_are_its_own(self):
        self.observe("""db = connect(WAL); commit(db, 4)
db.executescript("SELECT bufpool_reset(); PRAGMA wal_checkpoint"); show(db)""", slow_disk=True)
        self.assertGreaterEqual(self.row["checkpoint_seconds"], 2 * 0.005)
        self.assertEqual([self.row[name] for name in
                          ("sync_seconds", "write_seconds", "file_checkpoints")], [0, 0, 1])

    WAIT = """first, second = connect("PRAGMA journal_mode={}"), connect(timeout=0.05)
first.execute("BEGIN IMMEDIATE")
try:
    second.execute("BEGIN IMMEDIATE")
except sqlite3.OperationalError:
    show(first)"""

    def test_a_wait_for_a_lock_is_timed_in_each_journal_mode(self):
        for mode, queue in (("DELETE", "1"), ("WAL", "1"), ("WAL", "0")):
            with self.subTest(mode=mode, queue=queue):
                self.observe(self.WAIT.format(mode), BUFPOOL_WRITE_QUEUE=queue)
                self.assertGreaterEqual(self.row["busy_seconds"], 0.049)

    @unittest.skipUnless(shutil.which("faketime"), "needs faketime")
    def test_a_frozen_clock_hides_no_time(self):
        self.observe("db = connect(); commit(db, 1); show(db)", slow_disk=True,
                     before=("faketime", "-f", "2020-01-01 00:00:00"))
        self.assertGreaterEqual(self.row["sync_seconds"], 3 * 0.005)

    def test_idle_time_is_no_part_of_the_whole(self):
        self.observe("""db = connect("SELECT bufpool_reset()"); time.sleep(0.3); show(db)""")
        self.assertLess(self.row["working_seconds"], 0.3)

    def test_dropped_pages_are_counted_by_reason(self):
        scan = """db = connect("SELECT max(body) FROM t")\n"""
        self.assertIn("Pages dropped: none", self.observe(scan))
        self.assertRegex(self.observe(scan, "--size=256K"), r"Pages dropped: \d+ for room\n")
        report = self.observe(scan + """
subprocess.run(["sqlite3", sys.argv[1], "DELETE FROM t WHERE id = 1"], env={})
look_up(db, 1); show(db); db.close()""")
        self.assertGreater(self.row["stale_discards"], 290)
        self.assertIn(f"dropped: {self.row['stale_discards']} after another process's", report)

    def test_held_spills_count_as_written_only_when_they_are(self):
        script = LOAD.format("PRAGMA journal_mode=WAL; CREATE INDEX i ON u(a)")
        written = re.search(r"([\d,]+) to journals", self.observe(script))[1]
        pages = self.database.stat().st_size // 4096
        self.assertLess(int(written.replace(",", "")), 3 * pages)

    def test_held_spills_are_dirty(self):
        self.observe("""db = connect("PRAGMA cache_size=10; BEGIN")
query = "SELECT total(dirty), count(wal_frame) FROM bufpool_pages"
rows = [db.execute(query).fetchone()]
for letter in "ab":
    db.execute("UPDATE t SET body = ?", (letter * 390,))
print(json.dumps(rows + [db.execute(query).fetchone()]))""")
        (before, _), (dirty, wal_frames) = self.row
        self.assertEqual((before, wal_frames), (0, 0))
        self.assertGreater(dirty, 200)


class Recommendations(DiagnosisTest):
    def test_a_wal_for_many_commits_with_a_journal(self):
        self.assertRegex(self.observe("commit(connect(), 20)", slow_disk=True),
                         r"1\. Use a WAL.*\n   20 commits .*\n$")
        self.assertNotIn("Use a WAL", self.observe("commit(connect(WAL), 20)", slow_disk=True))

    def test_fewer_syncs_for_a_wal_that_is_synced_at_each_commit(self):
        self.assertIn("synchronous=NORMAL", self.observe(
            "commit(connect('PRAGMA journal_mode=WAL'), 30)", slow_disk=True))
        self.assertNotIn("synchronous=NORMAL", self.observe(
            "for _ in range(20): db = connect(WAL); commit(db, 1); db.close()", slow_disk=True))

    def test_kept_connections_for_one_a_request(self):
        script = "for _ in range(200): db = connect(); look_up(db, 1); db.close()"
        self.assertRegex(self.observe(script),
                         r"Keep connections open.*\n   200 were opened")
        self.assertNotIn("Keep connections", self.observe(
            "for db in [connect() for _ in range(200)]: look_up(db, 1)"))

    def test_background_checkpoints_for_a_writer_that_waits_for_them(self):
        script = "commit(connect('PRAGMA page_size=512; VACUUM;' + WAL), 60, 100_000)"
        self.assertIn("BUFPOOL_CHECKPOINT=background", self.observe(script, slow_disk=True))
        self.assertNotIn("BUFPOOL_CHECKPOINT", self.observe(
            script.replace("VACUUM;", ""), slow_disk=True, BUFPOOL_CHECKPOINT="background"))

    def test_a_reader_that_holds_up_checkpoints(self):
        script = """db = connect("PRAGMA journal_mode=WAL; PRAGMA synchronous=OFF")
rows = connect().execute("SELECT id FROM t"); rows.{}(); commit(db, 100, 60_000)"""
        self.assertIn("1. End long read", self.observe(script.format("fetchone")))
        self.assertNotIn("End long read", self.observe(script.format("fetchall")))

    def test_a_size_for_a_working_set_that_does_not_fit(self):
        script = "look_up(connect(), 10000)"
        self.assertIn("more memory: --size 1600K", self.observe(script, "--size=400K"))
        self.assertNotIn("more memory", self.observe(script, "--size=1600K"))

    def test_little_to_gain_for_a_program_that_computes(self):
        script = "commit(connect(), {})\nwhile time.process_time() < {}: pass"
        self.assertRegex(self.observe("look_up(connect(), 1);" + script.format(0, 0.7)),
                         r"SQLite's I/O is [\d.]+% of this program, so bufpool cannot help much")
        self.assertNotIn("cannot help", self.observe(script.format(5, 0.15), slow_disk=True))


class SizeAdvice(DiagnosisTest):
    def test_it_is_too_early_while_new_pages_arrive(self):
        self.grow(4000)
        script = "db = connect(); look_up(db, {}, 7000); db.close()"
        self.assertIn("advice: too early to tell", self.observe(script.format(1500)))
        self.assertRegex(self.observe(script.format(40000)), r"advice: 16\.0 MiB would do")

    def test_a_load_that_only_appends_needs_little(self):
        self.assertIn("advice: 8.0 MiB would do", self.observe(LOAD.format("")))

    def test_a_load_that_spills_the_same_pages_is_told_a_size_that_holds_them(self):
        script = LOAD.format("CREATE INDEX i ON u(a)")
        original = self.database.read_bytes()
        reports = [self.observe(script, "--size=2M")]
        size = re.search(r"--size (\w+)\.\n.* repeated writes", reports[0])[1]
        self.database.write_bytes(original)
        reports.append(self.observe(script, f"--size={size}"))
        before, after = (int(re.search(r"written: ([\d,]+)", report)[1].replace(",", ""))
                         for report in reports)
        self.assertLess(after, before / 2)

    def test_pages_that_were_written_count_as_cached(self):
        self.observe("""db = connect("PRAGMA synchronous=OFF"); commit(db, 40, 100_000)
db.executescript("SELECT bufpool_reset(); SELECT max(body) FROM t WHERE id >= 3000")
print(db.execute("SELECT hit_rate FROM bufpool_advice WHERE scale = 1").fetchone()[0])""")
        self.assertGreater(self.row, 0.9)

    def test_no_size_is_advised_for_pages_that_get_no_frame(self):
        self.grow(4000)
        rewrite = """db = connect("PRAGMA synchronous=OFF; VACUUM"); db.close()"""
        self.assertNotIn("in place of", self.observe(rewrite, "--size=4M"))
        in_company = """db = connect(WAL)
other = subprocess.Popen(["sqlite3", sys.argv[1]], stdin=-1, stdout=-1, env={}, bufsize=0)
other.stdin.write(b"SELECT count(*) FROM t;\\n"); other.stdout.readline()
look_up(db, 20000, 7000); db.close()"""
        self.assertIn("advice: more would not help", self.observe(in_company, "--size=4M"))
