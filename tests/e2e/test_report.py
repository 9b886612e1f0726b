"""The HTML report, as a real browser shows it."""
import collections
import html
import json
import re
import shutil
import unittest

from cli_support import BUFPOOL, CommandTest, execute

HOSTILE = "<img src=x onerror=alert(1)><script>alert('&amp;\"')<script>-->é"

# The report allows no scripts, so a page around it does the looking, on a phone's width.
INSPECTOR = """<!DOCTYPE html><iframe src="report.html" width="375" height="4000"></iframe>
<pre></pre><script>
onload = () => {
  const page = frames[0].document;
  const all = (selector, within = page) => [...within.querySelectorAll(selector)];
  const inside = (a, b) => a.left >= b.left && a.right <= b.right &&
                           a.top >= b.top && a.bottom <= b.bottom;
  const charts = () => all("figure > svg").filter(svg => svg.checkVisibility()).map(svg => ({
    legend: all(".legend", svg).map(label => label.textContent),
    widths: all("polyline", svg).map(line => line.getBoundingClientRect().width),
    clipped: all("text, polyline", svg).filter(
      part => !inside(part.getBoundingClientRect(), svg.getBoundingClientRect())).length,
  }));
  const found = {
    start: all("body > *").slice(0, 2).map(part => part.textContent),
    active: all("script, img, link, iframe, [src], [href]").length,
    overflows: page.documentElement.scrollWidth > 375,
    rows: all("tr").map(row => all("th, td", row).map(cell => cell.textContent)),
    charts: charts(),
  };
  page.querySelector("summary").click();
  found.on_request = charts().slice(2);
  document.querySelector("pre").textContent = JSON.stringify(found);
};
</script>"""


def dots(page):
    """The miss ratios in percent, by series and megabytes."""
    found = collections.defaultdict(dict)
    for name, percent, size in re.findall(r"<title>([^<]+): ([\d.]+)% at ([\d.]+) MB<", page):
        found[name][float(size)] = float(percent)
    return found


class ComparisonReport(CommandTest):
    def compare(self, *arguments):
        result = execute(BUFPOOL, "compare", "--json", "--rounds=1", *arguments)
        self.assertEqual((result.returncode, result.stderr), (0, ""))
        return json.loads(result.stdout)

    def report(self, *arguments):
        figures = self.compare(*arguments, "--html", self.folder / "report.html")
        return figures, (self.folder / "report.html").read_text()

    def workload(self, text):
        (self.folder / "work.sql").write_text("PRAGMA synchronous=OFF;" + text)
        return self.database, self.folder / "work.sql"

    def test_every_line_is_a_real_run_and_passes_through_the_table(self):
        # Each commit empties the other connection's cache, which no replay would show.
        work = (*self.workload("SELECT max(body) FROM t; UPDATE t SET body = random() WHERE id = 1;"
                               * 5), "--connections=2", "--policy=lru,auto")
        figures, page = self.report(*work, "--size=2M")
        drawn = dots(page)
        self.assertEqual(list(drawn["auto"]), [0.25, 0.5, 1, 2, 4])
        for size, rows in (2, figures), (0.5, self.compare(*work, "--size=512K")):
            for row in rows["results"]:
                self.assertAlmostEqual(drawn[row["label"]][size], 100 * (1 - row["hit_rate"]),
                                       delta=0.01 if size == 2 else 3)
        self.assertGreater(drawn["default (equal memory)"][4], 4 * drawn["auto"][4])
        self.assertLess(drawn["optimum"][0.5], drawn["lru"][0.5] - 10)

        shipped, auto = figures["default_as_shipped"], figures["results"][-1]
        self.assertIn(f"(as shipped)</tspan>: {100 * (1 - shipped['hit_rate']):.2f}%", page)
        self.assertIn(f"{100 - 100 * auto['pages_read'] / shipped['pages_read']:.0f}% fewer pages "
                      f"read ({auto['pages_read']:,} against {shipped['pages_read']:,})", page)
        relation = "faster" if auto["round_seconds"] < shipped["round_seconds"] else "slower"
        self.assertIn(f"cannot show the noise, bufpool was {relation} than the default", page)

    def test_pages_that_the_workload_creates_are_no_misses_of_the_optimum(self):
        _, page = self.report("appends", "--operations=200", "--database-size=1M", "--size=1M",
                              "--policy=2q")
        drawn = dots(page)
        self.assertEqual(drawn["optimum"][1], drawn["2q"][1])

    def test_sizes_reach_past_a_database_that_starts_empty(self):
        _, script = self.workload("CREATE TABLE t AS SELECT zeroblob(2000000) AS body;"
                                  "SELECT length(hex(body)) FROM t;")
        _, page = self.report(self.folder / "new.db", script, "--size=1M", "--policy=2q")
        self.assertGreaterEqual(max(dots(page)["2q"]), 2)

    def test_optimum_is_called_rough_only_if_the_database_grows(self):
        for sql, grows in ("SELECT max(body) FROM t", False), ("CREATE TABLE u AS SELECT * FROM t",
                                                               True):
            _, page = self.report(*self.workload(sql), "--size=256K", "--policy=2q")
            self.assertEqual("only a rough guide" in page, grows)

    def test_optimum_is_drawn_when_the_table_has_no_misses(self):
        for size in 9, 500000:
            _, script = self.workload(f"CREATE TABLE t AS SELECT zeroblob({size}) AS body;"
                                      "SELECT length(hex(body)) FROM t;")
            _, page = self.report(self.folder / "new.db", script, "--size=2M", "--policy=2q")
            self.assertEqual((dots(page)["2q"][2], dots(page)["optimum"][2]), (0, 0))

    def test_cheap_statements_make_no_spikes_in_the_hit_rate_over_time(self):
        work = self.workload("SELECT max(body) FROM t; SELECT 1 FROM t WHERE id = 2999;" * 20)
        _, page = self.report(*work, "--size=256K", "--policy=2q")
        timeline = page[page.index("Hit rate over time"):]
        lines = re.findall("<polyline[^>]*points='([^']+)'", timeline)
        self.assertEqual({len(points.split()) for points in lines}, {20})

    def test_failed_statements_are_told_beside_the_verdict(self):
        _, page = self.report(*self.workload("SELECT * FROM absent;" * 2), "--policy=2q")
        self.assertIn("2 of 3 statements failed", page[:page.index("<figure>")])

    def test_workload_that_reads_no_page_gives_finite_coordinates(self):
        _, page = self.report(*self.workload("SELECT 1;"), "--policy=2q")
        self.assertNotRegex(page, r"\b(nan|inf)\b")


class SimulationReport(CommandTest):
    def write_report(self, name, pages, *options):
        trace = self.folder / name
        trace.write_text("".join(f"{page}\n" for page in pages))
        result = execute(BUFPOOL, "simulate", trace, "--html", self.folder / "report.html",
                         *options)
        self.assertEqual((result.returncode, result.stderr), (0, ""))
        return (self.folder / "report.html").read_text()

    @unittest.skipUnless(shutil.which("chromium"), "needs chromium")
    def test_browser_shows_the_verdict_first_and_other_policies_on_request(self):
        self.write_report(HOSTILE, list(range(300)) * 20, "--pages", "256,320", "--policy",
                          "lru,clock,auto")
        inspector = self.folder / "inspector.html"
        inspector.write_text(INSPECTOR)
        result = execute("chromium", "--headless", "--no-sandbox", "--disable-gpu",
                         "--disable-background-networking", "--allow-file-access-from-files",
                         f"--user-data-dir={self.folder / 'profile'}", "--dump-dom",
                         inspector.as_uri())
        found = re.search("<pre>(.+)</pre>", result.stdout)
        self.assertTrue(found, result.stderr)
        page = json.loads(html.unescape(found[1]))

        self.assertEqual((page["active"], page["overflows"]), (0, False))
        self.assertIn(["lru", "320", "6,000", "300", "0.0500"], page["rows"])
        ratio, = (float(row[-1]) for row in page["rows"] if row[:2] == ["auto", "256"])
        self.assertEqual(page["start"],
                         [f"bufpool: {HOSTILE}",
                          f"With 1 MB, auto has {1 - ratio:.0%} fewer misses than lru."])
        for charts, legend in [(page["charts"], ["lru", "auto", "optimum (opt)"]),
                               (page["on_request"], ["lru", "clock", "auto", "optimum (opt)"])]:
            self.assertEqual([(chart["legend"], chart["clipped"]) for chart in charts],
                             [(legend, 0)] * 2)
            self.assertGreater(min(charts[0]["widths"] + charts[1]["widths"]), 250)

    def test_curves_pass_every_size_and_none_is_called_the_default_pager(self):
        page = self.write_report("loop", list(range(300)) * 20, "--pages", "256,320", "-p", "2q")
        drawn = dots(page)
        self.assertEqual(list(drawn), ["lru", "2q", "optimum (opt)"])
        self.assertEqual((drawn["lru"][1], drawn["lru"][1.25]), (100, 5))
        self.assertIn("default pager was not run", page)

    def test_smallest_trace_and_size_give_finite_coordinates(self):
        self.assertNotRegex(self.write_report("one", [7], "--pages", 1), r"\b(nan|inf)\b")

    def test_name_that_is_not_utf8_is_replaced(self):
        self.assertIn("a&#xFFFD;&#xFFFD;b", self.write_report("a\udcff\x1bb", [7], "--pages", 1))

    def test_unwritable_page_is_an_error(self):
        for path, reason in (self.folder / "no" / "x.html", "No such"), ("/dev/full", "No space"):
            result = execute(BUFPOOL, "simulate", "-", "--pages", 1, "--html", path, input="1\n")
            self.assertEqual(result.returncode, 1)
            self.assertIn(f"cannot write {path}: {reason}", result.stderr)
