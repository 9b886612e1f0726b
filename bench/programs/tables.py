"""Turns the rounds of a case into tables in Markdown, aligned to read in a terminal too."""
import dataclasses
import math
import statistics

from contenders import Contender, Round

MIB = 1 << 20


@dataclasses.dataclass
class Result:
    title: str
    is_server: bool
    contenders: list[Contender]
    rounds: dict[str, list[Round]]

    def speed(self, name: str) -> str:
        if name not in self.rounds:
            return ""
        rate = statistics.median(each.rate for each in self.rounds[name])
        return f"{rate:,.0f}/s" if self.is_server else f"{1 / rate:.2f} s"

    def ratio(self, name: str, other: str) -> str:
        """The median of the rounds' ratios, with the least and the greatest."""
        if other == name or other not in self.rounds:
            return ""
        ratios = [ours.rate / theirs.rate for ours, theirs
                  in zip(self.rounds[name], self.rounds[other]) if theirs.rate]
        if not ratios:
            return ""
        return f"{statistics.median(ratios):.2f}× ({min(ratios):.2f}–{max(ratios):.2f})"

    def p99(self, name: str) -> str:
        times = sorted(time for each in self.rounds.get(name, []) for time in each.latencies)
        return f"{1000 * times[math.ceil(0.99 * len(times)) - 1]:.1f} ms" if times else ""

    def memory(self, name: str) -> list[str]:
        """Anonymous memory for a worker and for all, and PSS, each at its greatest in any round."""
        rounds = self.rounds.get(name)
        if not rounds:
            return ["", "", ""]
        anonymous = max(sum(each.anonymous) for each in rounds)
        sizes = (anonymous / len(rounds[-1].anonymous), anonymous,
                 max(sum(each.proportional) for each in rounds))
        return [f"{size / MIB:,.0f}" for size in sizes]


def table(head: list[str], rows: list[list[str]], text_columns: int) -> str:
    widths = [max(len(cell) for cell in column) for column in zip(head, *rows)]
    rule = ["-" * (width - 1) + ("-" if index < text_columns else ":")
            for index, width in enumerate(widths)]
    return "".join("| " + " | ".join(cell.ljust(width) if index < text_columns
                                     else cell.rjust(width)
                                     for index, (cell, width) in enumerate(zip(row, widths)))
                   + " |\n" for row in [head, rule, *rows])


def details(result: Result) -> str:
    rows = [[each.label, result.speed(each.name), result.ratio(each.name, each.peer),
             result.ratio(each.name, "shipped"), result.ratio(each.name, "tuned"),
             result.p99(each.name), str(sum(one.errors for one in result.rounds[each.name])),
             *result.memory(each.name)] for each in result.contenders]
    head = ["contender", "requests" if result.is_server else "time", "÷ same setup", "÷ shipped",
            "÷ tuned", "p99", "errors", "MiB a worker", "MiB in all", "PSS, MiB"]
    rounds = len(result.rounds[result.contenders[0].name])
    return f"## {result.title}\n\nRounds: {rounds}.\n\n{table(head, rows, 1)}"


def summary(results: list[Result]) -> str:
    """A row for each of bufpool's. An arrow leads from stock in the same setup to bufpool."""
    def change(before: str, after: str) -> str:
        return f"{before} → {after}" if before else after

    rows = [[result.title, each.label, result.speed("shipped"), result.speed("tuned"),
             change(result.speed(each.peer), result.speed(each.name)),
             result.ratio(each.name, each.peer),
             change(result.p99(each.peer), result.p99(each.name)),
             change(result.memory(each.peer)[0], result.memory(each.name)[0])]
            for result in results for each in result.contenders if each.peer]
    head = ["program", "with", "stock, as shipped", "stock, tuned", "same setup → bufpool", "speed",
            "p99", "MiB a worker"]
    return f"## Summary\n\n{table(head, rows, 2)}" if rows else ""
