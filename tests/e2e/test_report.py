"""The HTML report, as a real browser shows it."""
import html
import json
import re
import shutil
import unittest

from cli_support import BUFPOOL, CommandTest, execute

HOSTILE = "<img src=x onerror=alert(1)><script>alert('&amp;\"')<script>-->é"

# The report allows no scripts, so a page around it does the looking.
INSPECTOR = """<!DOCTYPE html><iframe src="report.html" width="1000" height="2000"></iframe>
<pre></pre><script>
onload = () => {
  const page = frames[0].document;
  const all = (selector, within = page) => [...within.querySelectorAll(selector)];
  const inside = (a, b) => a.left >= b.left && a.right <= b.right &&
                           a.top >= b.top && a.bottom <= b.bottom;
  document.querySelector("pre").textContent = JSON.stringify({
    heading: page.querySelector("h1").textContent,
    active: all("script, img, link, iframe, [src], [href]").length,
    rows: all("tr").map(row => all("th, td", row).map(cell => cell.textContent)),
    charts: all("svg").map(svg => ({
      legend: all(".legend", svg).map(label => label.textContent),
      widths: all("polyline", svg).map(line => line.getBoundingClientRect().width),
      tips: all("circle title", svg).map(tip => tip.textContent),
      clipped: all("text, polyline", svg).filter(
        part => !inside(part.getBoundingClientRect(), svg.getBoundingClientRect())).length,
    })),
  });
};
</script>"""


class Report(CommandTest):
    def write_report(self, name, pages, *options):
        trace = self.folder / name
        trace.write_text("".join(f"{page}\n" for page in pages))
        result = execute(BUFPOOL, "simulate", trace, "--html", self.folder / "report.html",
                         *options)
        self.assertEqual((result.returncode, result.stderr), (0, ""))
        return (self.folder / "report.html").read_text()

    @unittest.skipUnless(shutil.which("chromium"), "needs chromium")
    def test_browser_draws_the_charts_and_shows_names_as_text(self):
        self.write_report(HOSTILE, list(range(120)) * 20, "--pages", "100,130", "--policy",
                          "lru,auto")
        inspector = self.folder / "inspector.html"
        inspector.write_text(INSPECTOR)
        result = execute("chromium", "--headless", "--no-sandbox", "--disable-gpu",
                         "--disable-background-networking", "--allow-file-access-from-files",
                         f"--user-data-dir={self.folder / 'profile'}", "--dump-dom",
                         inspector.as_uri())
        found = re.search("<pre>(.+)</pre>", result.stdout)
        self.assertTrue(found, result.stderr)
        page = json.loads(html.unescape(found[1]))

        self.assertEqual((page["heading"], page["active"]), (f"bufpool: {HOSTILE}", 0))
        self.assertIn(["lru", "130", "2,400", "120", "0.0500"], page["rows"])
        curves, timeline = page["charts"]
        for chart in curves, timeline:
            self.assertEqual(chart["legend"], ["default pager", "lru", "auto", "opt"])
            self.assertEqual([width > 600 for width in chart["widths"]], [True] * 4)
            self.assertEqual(chart["clipped"], 0)
        self.assertLessEqual({"default pager: 100.00% at 100", "lru: 5.00% at 130"},
                             set(curves["tips"]))

    def test_smallest_trace_and_size_give_finite_coordinates(self):
        self.assertNotRegex(self.write_report("one", [7], "--pages", 1), r"\b(nan|inf)\b")

    def test_name_that_is_not_utf8_is_replaced(self):
        self.assertIn("a&#xFFFD;&#xFFFD;b", self.write_report("a\udcff\x1bb", [7], "--pages", 1))

    def test_unwritable_page_is_an_error(self):
        for path, reason in (self.folder / "no" / "x.html", "No such"), ("/dev/full", "No space"):
            result = execute(BUFPOOL, "simulate", "-", "--pages", 1, "--html", path, input="1\n")
            self.assertEqual(result.returncode, 1)
            self.assertIn(f"cannot write {path}: {reason}", result.stderr)
