"""`bufpool simulate --format`, and titles above a header."""
import gzip
import json
import lzma
import random
import resource
import struct

from cli_support import BUFPOOL, CommandTest, execute

CHANCE = random.Random(1)
RUNS = [(CHANCE.randrange(300), 1 + CHANCE.randrange(4)) for _ in range(3000)]
PAGES = [first + i for first, count in RUNS for i in range(count)]
MSR_HEADER = "Timestamp,Hostname,DiskNumber,Type,Offset,Size,ResponseTime\n"


def msr_row(offset, size, host="hm", disk=0, kind="Read"):
    return f"128166372003061629,{host},{disk},{kind},{offset},{size},1331\n"


def record(page, size=4096, next_request=-1, time=7):
    return struct.pack("<IQIq", time, page, size, next_request)


SAMPLES = {
    "arc": "".join(f"{first} {count} 0 {i}\n" for i, (first, count) in enumerate(RUNS)).encode(),
    "msr": "".join(msr_row(first * 4096, count * 4096) for first, count in RUNS).encode(),
    "oracle-general": b"".join(record(page << 40, next_request=[-1, i + 9, 2**63 - 1][i % 3])
                               for i, page in enumerate(PAGES)),
}


def limit_memory():
    resource.setrlimit(resource.RLIMIT_AS, (96 << 20, 96 << 20))


class FormatTest(CommandTest):
    def simulate(self, contents, *arguments, piped=False, **options):
        data = contents.encode() if isinstance(contents, str) else contents
        (self.folder / "input").write_bytes(data)
        return execute(BUFPOOL, "simulate", "-" if piped else "input", "--pages=100", "-plru",
                       "--json", *arguments, cwd=self.folder, encoding="latin-1",
                       input=data.decode("latin-1") if piped else "", **options)

    def counts(self, *arguments, **options):
        result = self.simulate(*arguments, **options)
        self.assertEqual((result.returncode, result.stderr), (0, ""))
        return [(row["requests"], row["misses"]) for row in json.loads(result.stdout)]


class Formats(FormatTest):
    def test_each_format_gives_the_misses_of_its_pages(self):
        expected = self.counts("\n".join(map(str, PAGES)), "-plru,opt")
        for name, sample in SAMPLES.items():
            for contents in sample, gzip.compress(sample):
                for piped in False, True:
                    with self.subTest(name, piped=piped):
                        self.assertEqual(
                            self.counts(contents, "--format", name, "-plru,opt", piped=piped),
                            expected)

    def test_msr_row_requests_each_page_that_it_touches(self):
        for offset, size, pages in (512, 512, 1), (4095, 2, 2), (512, 8192, 3), (5, 0, 0):
            trace = MSR_HEADER + msr_row(offset, size, kind="Write") + msr_row(1 << 40, 1)
            self.assertEqual(self.counts(trace, "--format=msr"), [(pages + 1, pages + 1)])

    def test_each_msr_host_and_disk_has_its_own_pages(self):
        rows = [msr_row(0, 8192, host, disk) for host in ("hm", "mh", "hm1") for disk in (0, 1, 10)]
        self.assertEqual(self.counts("".join(rows * 2), "--format=msr"), [(36, 18)])

    def test_record_without_a_size_is_skipped(self):
        trace = bytes(24 * 3000) + record(1) + record(2, size=0) + record(1)
        self.assertEqual(self.counts(trace, "--format=oracle-general"), [(2, 1)])

    def test_record_whose_time_is_a_magic_number_is_read(self):
        for time in 0xFEFF, 0x685A42:
            self.assertEqual(self.counts(record(1, time=time), "--format=oracle-general"), [(1, 1)])

    def test_shape_without_a_format_names_the_option(self):
        for name, sample in SAMPLES.items():
            for contents in sample, gzip.compress(sample):
                result = self.simulate(contents)
                self.assert_fails(result, 1, f"--format {name}")
                self.assertNotIn("od -", result.stderr)

    def test_column_of_such_a_shape_is_read_with_one_warning(self):
        for name, column in ("arc", "1"), ("msr", "5"):
            result = self.simulate(SAMPLES[name], "--column", column)
            self.assertEqual((result.returncode, result.stderr.count(f"--format {name}")), (0, 1))
            (requests, _), = self.counts(SAMPLES[name], "--column", column, "--format=text")
            self.assertEqual(requests, len(RUNS))

    def test_pipe_for_a_packed_file_keeps_the_format(self):
        result = self.simulate(lzma.compress(SAMPLES["oracle-general"]), "--format=oracle-general")
        self.assert_fails(result, 1, r"xz -dc input \| .* --format oracle-general")

    def test_bad_input_is_an_error_that_names_the_place(self):
        for name, contents, message in [
            ("arc", "1 2 0 0\n3 4", "line 2: .* 2 columns, where line 1 has 4"),
            ("arc", "1\n2\n", "line 1: .* not a row of --format arc"),
            ("arc", "1 -2 0 0\n", "line 1: .* '-2' in column 2: expected a count"),
            ("arc", "1 1048577 0 0\n", "1048577 pages, and the limit for a row is 1048576"),
            ("arc", f"{2**64 - 1} 2 0 0\n", "ends past the largest"),
            ("arc", SAMPLES["msr"], "line 1: .* not a row of --format arc"),
            ("arc", SAMPLES["oracle-general"], "--format oracle-general"),
            ("arc", struct.pack("9Q", *range(9)), "is binary, and this --format is for text"),
            ("msr", msr_row(0, 1) + msr_row(0, 8192)[:-8], "line 2: .* 6 columns"),
            ("msr", msr_row(0, 2**63), "the limit for a row"),
            ("msr", msr_row(2**64, 1), "an offset has at most 64 bits"),
            ("msr", msr_row(0, 1, kind="Trim"), "line 1: .* not a row of --format msr"),
            ("msr", MSR_HEADER.replace("Offset,Size", "Size,Offset") + msr_row(0, 1), "order"),
            ("msr", SAMPLES["arc"], "line 1: .* not a row of --format msr"),
            ("oracle-general", record(1) * 5000 + record(1)[:9], "cut short.* byte 120000"),
            ("oracle-general", SAMPLES["arc"], "is not oracle-general.* byte 0"),
            ("oracle-general", b"BPTRACE\1" + bytes(16), "leave out --format"),
            ("oracle-general", b"", "no page requests"),
        ]:
            with self.subTest(message):
                self.assert_fails(self.simulate(contents, "--format", name), 1, message)

    def test_bad_options_are_usage_errors(self):
        self.assert_fails(self.simulate("1", "--format=lirs"), 2, "arc, msr, oracle-general")
        self.assert_fails(self.simulate("1", "--format=arc", "-c1"), 2, "leave out --column")

    def test_long_runs_are_not_held_in_memory(self):
        self.assertEqual(self.counts("5 1000000\n" * 12, "--format=arc", preexec_fn=limit_memory),
                         [(12_000_000, 12_000_000)])

    def test_trillion_requests_are_refused_without_being_made(self):
        trace = "0 1000000\n" * 1_000_000
        self.assert_fails(self.simulate(trace, "--format=arc", "-popt"), 1, "too long for opt")
        self.assert_fails(self.simulate(trace + "x", "--format=arc"), 1, "line 1000001")


class Titles(FormatTest):
    def test_titles_above_a_header_are_skipped(self):
        for title in ("Disk report\n", "Trace 2024\n\nof disk 3, in pages\n", "2024-01-31\n",
                      '"sep=,"\n', "Report\nsep=,\n", "Exported,2024,\n,,\n", "Report, today,\n"):
            for table, arguments in [("page\n7\n7", []), ("time,page,kind\n1,7,R\n2,7,R", ["-c2"]),
                                     ("time,page,kind\n1,7,R\n2,7,R", ["-cpage"]),
                                     ("block,count,x\n7,1,0\n7,1,0\n", ["--format=arc"]),
                                     (MSR_HEADER + msr_row(0, 1) * 2, ["--format=msr"])]:
                with self.subTest(title, arguments=arguments):
                    self.assertEqual(self.counts(title + table, *arguments), [(2, 1)])

    def test_rows_above_a_bad_line_are_not_titles(self):
        for rows, line in [("read,1\nread,x\nread,2\n", 2), ("read 1\nread 2\noops\n3 4\n", 3),
                           ("time,page\nread,x\nread,2\n", 2), ("1,1\ntime,page\n2,2\n", 2),
                           ("read,1\noops\n3,4\n", 2)]:
            with self.subTest(rows):
                self.assert_fails(self.simulate(rows, "-c2"), 1, f"line {line}: ")

    def test_missing_first_value_is_not_the_header(self):
        for value in "NaN", "n/a", "#REF!":
            self.assert_fails(self.simulate(f"page\n{value}\n1\n"), 1, "line 2: ")
