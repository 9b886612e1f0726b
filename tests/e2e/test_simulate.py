"""`bufpool simulate` and `bufpool trace`."""
import bz2
import csv
import gzip
import io
import json
import lzma
import pathlib
import random
import resource
import shutil
import struct
import subprocess
import sys
import tarfile
import unittest
import zipfile

from cli_support import BUFPOOL, CommandTest, execute

TRACES = pathlib.Path("../shared/traces")
BLOCK = 65536
PAGES = [1, 2, 3, 1, 4, 1, 2, 5, 1, 2, 3, 4, 5]
TEXT = "".join(f"{page}\n" for page in PAGES)


def block(requests, version=1):
    """One block of our own format, from (file, page, repeat) triples."""
    body = b"".join(struct.pack("<QQ", file, page | 12 << 48 | repeat << 56)
                    for file, page, repeat in requests)
    return (b"BPTRACE" + struct.pack("<BQ", version, len(requests)) + body).ljust(BLOCK, b"\0")


def belady(pages, size):
    cache, misses = set(), 0
    for position, page in enumerate(pages):
        if page not in cache:
            misses += 1
            if len(cache) == size:
                future = pages[position:]
                cache.remove(max(cache, key=lambda held: (future + [held]).index(held)))
            cache.add(page)
    return misses


class SimulateTest(CommandTest):
    def write(self, contents):
        path = self.folder / "input"
        path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return path

    def simulate(self, path, pages, policies, *arguments, **options):
        result = execute(BUFPOOL, "simulate", path, "--pages", pages, "--policy", policies,
                         "--json", *arguments, **options)
        self.assertEqual((result.returncode, result.stderr), (0, ""))
        return json.loads(result.stdout)

    def counts(self, path, pages=3, policy="lru", **options):
        row, = self.simulate(path, pages, policy, **options)
        return row["requests"], row["misses"]

    def assert_rejects(self, contents, message, *arguments):
        result = execute(BUFPOOL, "simulate", self.write(contents), "--pages", 3, *arguments)
        self.assert_fails(result, 1, message)


class Replaying(SimulateTest):
    def test_json_has_a_row_for_each_policy_and_size(self):
        self.assertEqual(
            self.simulate(self.write(TEXT), "3,5", "lru-k:k=1,history=0,opt"),
            [{"policy": policy, "pages": pages, "requests": 13, "misses": misses}
             for policy, pages, misses in [("lru-k:k=1,history=0", 3, 9),
                                           ("lru-k:k=1,history=0", 5, 5),
                                           ("opt", 3, 7), ("opt", 5, 5)]])

    def test_table_shows_the_miss_ratio(self):
        result = execute(BUFPOOL, "simulate", self.write(TEXT), "--pages", 3)
        self.assertRegex(result.stdout, r"\nlru +3 +13 +9 +0\.6923\n(.*\n)*auto ")

    def test_opt_equals_a_naive_belady(self):
        chance = random.Random(1)
        pages = [chance.randrange(1 + chance.randrange(60)) for _ in range(4500)]
        rows = self.simulate(self.write("\n".join(map(str, pages))), "1,2,7,30,100", "opt")
        self.assertEqual([row["misses"] for row in rows],
                         [belady(pages, size) for size in (1, 2, 7, 30, 100)])

    def test_memory_does_not_grow_with_the_trace_or_the_size(self):
        path = self.write(gzip.compress(b"1\n2\n" * 500_000) * 8)
        limit = 48 << 20
        self.assertEqual(
            self.counts(path, 2_000_000_000, "auto",
                        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (limit, limit))),
            (8_000_000, 2))

    @unittest.skipUnless(TRACES.is_dir(), "needs ../shared/traces")
    def test_public_traces_give_the_published_ratios_and_auto_is_within_5_percent_of_the_best(self):
        lines = (TRACES / "README.md").read_text().splitlines()
        heading, _, *rows = [line.strip("| ").split(" | ") for line in lines if line[:1] == "|"]
        self.assertGreaterEqual(len(rows), 7)
        for name, pages, *ratios in rows:
            with self.subTest(trace=name, pages=pages):
                published = dict(zip(heading[2:], map(float, ratios)))
                lru, two_q, best, auto = (
                    row["misses"] / row["requests"]
                    for row in self.simulate(TRACES / f"{name}.txt.gz", pages, "lru,2q,opt,auto"))
                self.assertAlmostEqual(lru, published["LRU"], delta=0.0001)
                self.assertAlmostEqual(two_q, published["2Q"], delta=0.0001)
                self.assertAlmostEqual(best, published.pop("optimum"), delta=0.0001)
                self.assertLessEqual(auto, 1.05 * min(published.values()))

    def test_bad_arguments_are_usage_errors(self):
        path = self.write(TEXT)
        for arguments, message in [([], "--pages is required"),
                                   (["--pages", "0"], "invalid --pages '0'"),
                                   (["--pages", "3,"], "invalid --pages ''"),
                                   (["--pages", "3", "--policy", "arc"], "'arc'.*auto, .*opt"),
                                   (["--pages", "3", "--column", "0"], "invalid --column '0'"),
                                   (["--pages", "3", "--column", ""], "invalid --column ''"),
                                   (["--pages", "3", "--html", path], "overwrite the trace")]:
            with self.subTest(arguments):
                self.assert_fails(execute(BUFPOOL, "simulate", path, *arguments), 2, message)


class Reading(SimulateTest):
    def test_every_spelling_of_a_text_trace_gives_the_same_result(self):
        crlf = TEXT.replace("\n", "\r\n")
        for contents in [TEXT.strip(), crlf, TEXT.replace("\n", "\r"), "\ufeff" + TEXT,
                         TEXT.replace("\n", " \n\n\t"), "\ufeff\npage number\r\n" + crlf,
                         '"Seite (4 KiB)"\n' + TEXT, "页\n" + TEXT, crlf.encode("utf-16"),
                         ("\ufeffpage\n" + TEXT).encode("utf-16-be"), gzip.compress(crlf.encode()),
                         "*\n" + TEXT.replace("4\n", "4\n*\n"), "# a, b\npage\n# c\n" + TEXT,
                         TEXT.replace("\n", " # one, two\n"), TEXT.replace("1", '"1"'),
                         gzip.compress(TEXT[:7].encode()) + gzip.compress(TEXT[7:].encode())]:
            with self.subTest(contents):
                self.assertEqual(self.counts(self.write(contents)), (13, 9))

    def test_a_pipe_may_be_plain_or_gzipped(self):
        for program in ["cat"], ["gzip", "-c"]:
            with subprocess.Popen([*program, self.write(TEXT)], stdout=subprocess.PIPE) as source:
                self.assertEqual(self.counts("-", stdin=source.stdout), (13, 9))

    def test_page_numbers_have_64_bits(self):
        self.assertEqual(self.counts(self.write(f"0\n{2**32}\n{2**64 - 1}\n0\n")), (4, 3))

    def test_bad_line_is_an_error_with_its_number(self):
        for contents, line in [("1\n\nx\n", 3), ("page\r\n1\r\nnumber\r\n1", 3), ("-1\n2\n", 1),
                               ("1.5\n2\n", 1), ("0x1f\n2\n", 1), ("1\n2 3\n", 2), ("1\n2\0\n", 2),
                               (f"1\n{2**64}\n", 2), ("1\n" + "7" * 100_000, 2),
                               ("1\n#N/A\n", 2), ("１\n2\n", 1), ("1\n" * 50_000 + "1,2", 50_001)]:
            with self.subTest(contents[:20]):
                self.assert_rejects(contents, f"input, line {line}: '")

    def test_unusable_file_is_an_error_that_names_the_cause(self):
        packed = gzip.compress(TEXT.encode())
        for contents, message in [("", "no page requests"), ("page\n", "no page requests"),
                                  (packed[:-9], "cut short"), (packed[:-8] + bytes(8), "damaged"),
                                  (self.database.read_bytes(), "a database, not a trace"),
                                  (block([(1, 1, 0)])[:20], "cut short"),
                                  (block([], version=2), "newer bufpool"),
                                  (block([(1, 1, 0)]) + b"x" * 99, "damaged.*byte 65536")]:
            with self.subTest(message):
                self.assert_rejects(contents, message)
        for path, message in (self.folder / "none", "No such file"), (self.folder, "directory"):
            self.assert_fails(execute(BUFPOOL, "simulate", path, "--pages", 3), 1, message)

    def test_pages_of_different_files_differ_and_empty_blocks_are_skipped(self):
        contents = block([(1, 7, 0), (2, 7, 0)]) + bytes(BLOCK) + block([(1, 7, 0)])
        self.assertEqual(self.counts(self.write(gzip.compress(contents))), (3, 2))

    def test_repeat_is_a_hit_that_the_policy_does_not_see(self):
        for repeat, misses in (0, 3), (1, 4):
            trace = block([(1, 1, 0), (1, 2, 0), (1, 1, repeat), (1, 3, 0), (1, 1, 0)])
            self.assertEqual(self.counts(self.write(trace), 2), (5, misses))


def table(pattern, header=""):
    return header + "".join(pattern.format(time=100 + i, page=page) for i, page in enumerate(PAGES))


class Columns(SimulateTest):
    def column_counts(self, contents, column):
        row, = self.simulate(self.write(contents), 3, "lru", "--column", column)
        return row["requests"], row["misses"]

    def test_column_is_found_by_name_and_by_number(self):
        plain = table("{time},{page},R\n", "time,page,kind\n")
        for contents in [plain, plain.replace(",", "\t"), plain.replace(",", "   "),
                         plain.replace(",", " , "), plain.replace(",", "|"), plain.upper(),
                         plain.replace("\n", ",\r\n") + ",,,\r\n", plain.encode("utf-16"),
                         plain.replace("105,", "\ufefftime,page,kind\n#105,9,R\n*\n105,"),
                         "sep=,\n" + plain, table("{time},{page}.0\n", "time,page\n"),
                         "# made today\n# " + plain, gzip.compress(plain.encode()),
                         table("{time},5;{page}\n", "time, in s;page\n"),
                         table("#N/A,{page},a;b\n", "time,page,note\n"),
                         table("\t{page}\ta b, c\n", "\tpage\tnote\n"),
                         table('"a; ""{time}""\n7,7","{page}"\n', '"a;b","page"\n'),
                         table('  "a b" {page} # c d\n', "note page\n")]:
            for column in "page", 2:
                with self.subTest(contents[:40], column=column):
                    self.assertEqual(self.column_counts(contents, column), (13, 9))

    def test_titles_may_stand_above_a_header_that_names_the_column(self):
        self.assertEqual(self.column_counts(table("{time},{page}\n", "Disk report,\n,\nValues,\n"
                                                  "time,page\n"), "page"), (13, 9))

    def test_number_that_may_have_thousands_is_refused(self):
        result = execute(BUFPOOL, "simulate", self.write("1\n2.000\n"), "--pages", "3")
        self.assertRegex(result.stderr, "line 2: '2.000' is not a page number")

    def test_first_row_is_not_taken_for_a_header(self):
        self.assertEqual(self.column_counts(table("read {page} x\n"), 2), (13, 9))

    def test_names_may_have_spaces_quotes_and_any_letters(self):
        for contents, name in [("page number\n" + TEXT, "page number"),
                               (table("{time},{page}\n", 'a,"the ""page"""\n'), 'the "page"'),
                               (table("{time};{page}\n", "a;é页\n").encode("utf-16"), "é页"),
                               (table("{time},{page}\n", "page,Page\n"), "Page")]:
            with self.subTest(name):
                self.assertEqual(self.column_counts(contents, name), (13, 9))

    def test_whatever_a_csv_writer_writes_is_read(self):
        chance = random.Random(1)
        pages = [chance.randrange(9) for _ in range(6000)]
        expected = self.counts(self.write("\n".join(map(str, pages))))
        for separator in ",;\t":
            text = io.StringIO()
            writer = csv.writer(text, delimiter=separator)
            writer.writerow(["time", "note", "page", "more"])
            for page in pages:
                before, after = ("".join(chance.choices('7a ,;\t"#*\n', k=chance.randrange(6)))
                                 for _ in range(2))
                writer.writerow([1, before, page, after])
            self.assertEqual(self.column_counts(text.getvalue(), "page"), expected)

    def test_missing_or_wrong_choice_lists_the_columns(self):
        names, values = ":\n  1  time\n  2  page\n$", ":\n  1  100\n  2  1\n$"
        for header, arguments, message in [
                ("time,page\n", [], "with --column.*" + names),
                ("# time,page\n", [], "with --column.*" + names),
                ("", [], "with --column.*" + values),
                ("time,page\n", ["--column", "block"], "no column named 'block'.*" + names),
                ("time,page\n", ["--column", 3], "too few columns.*" + names),
                ("", ["--column", "page"], "no header that names 'page'.*" + values),
                ("page,page\n", ["--column", "page"], "several columns named 'page'"),
                ("a\x1b[2J,b\n", ["--column", "page"], r"  1  a\?\[2J\n")]:
            with self.subTest(message):
                self.assert_rejects(table("{time},{page}\n", header), message, *arguments)

    def test_row_that_could_be_misread_is_an_error(self):
        for contents, message in [("a,1,5\nb,1,234,5\n", "line 2: .* 4 columns, where line 1 "),
                                  ("a 1 5\nb 5\n", "line 2: .* 2 columns, where line 1 has 3"),
                                  ("a,1\nb,\n", "line 2: .* has '' in column 2"),
                                  ("read,-1\nread,2\n", "line 1: .* has '-1' in column 2"),
                                  ("1,none\n2,2\n", "line 1: .* has 'none' in column 2"),
                                  ('"a\nb",1\nc,"1,234"\n', "line 3: .* has '1,234' in column 2"),
                                  ('a,1\n"b"c,2\n', "line 2: .* text after a closing quote"),
                                  ('a,1\n"b,2\nc,3\n', "line 2: .* not closed\n"),
                                  ('a,1\n"' + "b,2\n" * 200, "line 2: .* within 100 lines"),
                                  (block([(1, 1, 0)]), "has no columns")]:
            with self.subTest(message):
                self.assert_rejects(contents, message, "--column", 2)


def zipped(data):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as files:
        files.writestr("trace", data)
    return archive.getvalue()


def tarred(data):
    archive, member = io.BytesIO(), tarfile.TarInfo("trace")
    member.size = len(data)
    with tarfile.open(fileobj=archive, mode="w") as files:
        files.addfile(member, io.BytesIO(data))
    return archive.getvalue()


class OtherFormats(SimulateTest):
    def check_advice(self, contents, kind, name="trace", piped=False):
        """The error names the format, and its last line reads the file."""
        (self.folder / name).write_bytes(contents)
        result = execute(BUFPOOL, "simulate", "--pages=3", "-plru", "--json", "--",
                         "-" if piped else name, cwd=self.folder, encoding="latin-1",
                         input=contents.decode("latin-1"))
        self.assert_fails(result, 1, f" is.* {kind}.*Read it with:\n.*\n$")
        self.assertNotIn("\x1b", result.stderr)
        advice = result.stderr.encode("latin-1").decode().splitlines()[-1]
        result = execute("bash", "-c", advice.replace("...", "cat trace"), cwd=self.folder)
        self.assertEqual(json.loads(result.stdout),
                         [{"policy": "lru", "pages": 3, "requests": 13, "misses": 9}])

    def test_advised_pipe_reads_the_file(self):
        text = TEXT.encode()
        for kind, program, pack in [
                ("xz", "xz", lambda: lzma.compress(text)),
                ("bzip2", "bzip2", lambda: bz2.compress(text)),
                ("zstd", "zstd", lambda: subprocess.check_output(["zstd"], input=text)),
                ("zip", "unzip", lambda: zipped(text)),
                ("tar", "tar", lambda: tarred(text)),
                ("UTF-32", "iconv", lambda: TEXT.encode("utf-32")),
                ("UTF-16", "iconv", lambda: TEXT.encode("utf-16-be")),
                ("binary", "od", lambda: struct.pack("13Q", *PAGES))]:
            with self.subTest(kind):
                if not shutil.which(program):
                    self.skipTest(f"needs {program}")
                for contents in pack(), gzip.compress(pack()):
                    self.check_advice(contents, kind)
                    self.check_advice(contents, kind, piped=True)

    def test_any_file_name_is_one_word_of_the_pipe(self):
        for name in "it's $(a) `b` *;é", "-x", "a\n\x1b'\\b":
            with self.subTest(name):
                self.check_advice(struct.pack("13Q", *PAGES), "binary", name)

    def test_random_bytes_are_binary(self):
        self.assert_rejects(random.Random(1).randbytes(5000), "is binary")


SCAN = """
import os, sqlite3, sys
def scan():
    sqlite3.connect(sys.argv[1]).execute("SELECT sum(length(body)) FROM t").fetchall()
"""


class Recording(SimulateTest):
    def record(self, program, *options, output="app.trace"):
        return execute(BUFPOOL, "trace", "-o", output, *options, "--", sys.executable, "-c",
                       SCAN + program, self.database, cwd=self.folder)

    def test_trace_has_every_page_and_no_contents(self):
        self.assert_prints(self.record("os.chdir('/'); scan(); print('done')"), "done\n")
        trace = self.folder / "app.trace"
        self.assertEqual(self.counts(trace, 1000)[1], self.database.stat().st_size // 4096)
        self.assertNotIn(b"xxxx", trace.read_bytes())

    def test_children_are_recorded_however_they_end(self):
        self.record("scan()")
        once, _ = self.counts(self.folder / "app.trace")
        result = self.record("os.fork(); os.fork(); scan(); os._exit(3)")
        self.assertEqual(result.returncode, 3)
        self.assertEqual(self.counts(self.folder / "app.trace")[0], 4 * once)

    def test_replay_predicts_the_pools_misses(self):
        result = self.record("""
import random
random.seed(1)
db = sqlite3.connect(sys.argv[1])
for _ in range(5000):
    db.execute("SELECT body FROM t WHERE id = ?", [int(3000 * random.random() ** 3)]).fetchall()
print(*db.execute("SELECT frames, misses FROM bufpool_stats").fetchone())
""", "--size", "512K", "--policy", "2q")
        frames, misses = map(int, result.stdout.split())
        _, predicted = self.counts(self.folder / "app.trace", frames, "2q")
        self.assertAlmostEqual(predicted, misses, delta=0.05 * misses)

    def test_output_never_replaces_another_kind_of_file(self):
        before = self.database.read_bytes()
        self.assert_fails(self.record("scan()", output=self.database), 1, "other than a trace")
        self.assertEqual(self.database.read_bytes(), before)

    def test_unusable_output_stops_the_program_from_starting(self):
        self.assert_fails(self.record("print(1)", output="no/folder"), 1, "no/folder: No such")
        self.assert_fails(execute(BUFPOOL, "trace", "--", "true"), 2, "-o FILE is required")
