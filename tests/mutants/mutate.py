"""Switches off each guard in turn, and shows that a test then fails.

The guards are in the .txt files beside this script, as blocks with a blank line between them:

    guard: a marked pin checks the frame again
    rule: F4
    file: bufpool/frames/latch.h
    test: test_pool_races marked_pin_of_an_evicted_frame_fails
    - if (frame_state(frame) == state)
    + if (true)

The lines after "-" must be in the file once, give or take white space. They become the lines after
"+", or nothing. `test` is a Check program, and optionally the one of its tests to run. The work is
done on a copy of the source, in a checking build, where the test must first pass as it is.
"""

import argparse
import fnmatch
import os
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

COPIED = ["Makefile", "VERSION", "mk", "bufpool", "vfs", "cli", "tests"]
SECONDS_FOR_A_TEST = 60  # a mutant may hang, which is a failure too


@dataclass
class Mutant:
    guard: str
    rule: str
    file: str
    program: str
    test: str
    old: str
    new: str

    def applied_to(self, source: str) -> str:
        pattern = r"\s*".join(map(re.escape, re.findall(r"\w+|\S", self.old)))
        mutated, count = re.subn(pattern, lambda _: self.new, source)
        if count != 1:
            raise ValueError(f"its lines are in {self.file} {count} times")
        return mutated


def read_mutants(path: Path) -> list[Mutant]:
    mutants = []
    for block in path.read_text().strip().split("\n\n"):
        lines = block.splitlines()
        fields = dict(line.split(": ", 1) for line in lines if line[0] not in "-+#")
        old, new = ("\n".join(line[2:] for line in lines if line[0] == sign) for sign in "-+")
        program, _, test = fields["test"].partition(" ")
        mutants.append(Mutant(fields["guard"], fields["rule"], fields["file"], program, test,
                              old, new))
    return mutants


def check_description(mutant: Mutant) -> None:
    mutant.applied_to(Path(mutant.file).read_text())
    if f"**{mutant.rule}.**" not in Path("docs/rules.md").read_text():
        raise ValueError(f"docs/rules.md has no rule {mutant.rule}")
    sources = [path.read_text() for path in Path("tests").rglob(f"{mutant.program}.c")]
    if not any(mutant.test in source for source in sources):
        raise ValueError(f"there is no test {mutant.program} {mutant.test}")


class Copy:
    """The source again, in a folder where it can be changed."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.passing: set[tuple[str, str]] = set()
        wanted = {path for name in COPIED for path in [Path(name), *Path(name).rglob("*")]
                  if path.is_file()}
        for name in COPIED:
            for copy in list((folder / name).rglob("*")):
                if copy.is_file() and copy.relative_to(folder) not in wanted:
                    copy.unlink()
        for path in wanted:
            copy = folder / path
            if not copy.exists() or copy.read_bytes() != path.read_bytes():
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(path, copy)

    def passes(self, mutant: Mutant) -> bool:
        program = f"build/tests/{mutant.program}"
        environment = {name: value for name, value in os.environ.items()
                       if name not in ("MAKEFLAGS", "MFLAGS", "MAKELEVEL")}
        make = ["make", "-s", f"-j{os.cpu_count()}", "BUILD=build", "WERROR=", "CHECKING=1",
                "CFLAGS=-O0 -w", program]
        if subprocess.run(make, cwd=self.folder, env=environment).returncode:
            raise ValueError("it does not compile")
        scratch = self.folder.resolve() / "scratch"  # a test that fails leaves its files
        shutil.rmtree(scratch, ignore_errors=True)
        scratch.mkdir()
        environment.update(BUFPOOL_TEST_ONLY=mutant.test, TMPDIR=str(scratch))
        with (self.folder / "test.log").open("w") as log:
            # Check passes a SIGTERM on to its whole process group, so that must not be ours.
            process = subprocess.Popen([program], cwd=self.folder, stdout=log, stderr=log,
                                       env=environment, start_new_session=True)
            try:
                return process.wait(SECONDS_FOR_A_TEST) == 0
            except subprocess.TimeoutExpired:
                process.terminate()  # Check then kills the test, which has a process group
                process.wait()
                return False

    def kill(self, mutant: Mutant) -> None:
        if (mutant.program, mutant.test) not in self.passing and not self.passes(mutant):
            raise ValueError("its test fails with the guard in place:\n" +
                             (self.folder / "test.log").read_text(errors="replace"))
        self.passing.add((mutant.program, mutant.test))
        path = self.folder / mutant.file
        original = path.read_text()
        path.write_text(mutant.applied_to(original))
        try:
            if self.passes(mutant):
                raise ValueError("it survived")
        finally:
            path.write_text(original)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__,
                                     formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--copy", type=Path, help="where to work; without it, only check that "
                        "each guard's lines, rule and test exist")
    parser.add_argument("--only", default="*", help="a glob pattern for 'RULE guard'")
    options = parser.parse_args()

    mutants = [mutant for path in sorted(Path(__file__).parent.glob("*.txt"))
               for mutant in read_mutants(path)
               if fnmatch.fnmatch(f"{mutant.rule} {mutant.guard}", options.only)]
    judge = Copy(options.copy).kill if options.copy else check_description
    failed = 0
    for mutant in mutants:
        try:
            judge(mutant)
            if options.copy:
                print(f"ok    {mutant.rule:4}{mutant.guard}: {mutant.program} {mutant.test} fails",
                      flush=True)
        except ValueError as problem:
            print(f"FAIL  {mutant.rule:4}{mutant.guard}: {problem}", flush=True)
            failed += 1
    print(f"{len(mutants) - failed} passed, {failed} failed")
    return 1 if failed or not mutants else 0


if __name__ == "__main__":
    sys.exit(main())
