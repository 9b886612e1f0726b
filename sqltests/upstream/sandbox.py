"""Runs SQLite's test programs as an unprivileged user, each in an empty folder."""

import contextlib
import os
import pwd
import shutil
import signal
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

TIMEOUT_SECONDS = 3600


@dataclass
class Run:
    status: int
    output: str
    counters: dict[str, int]


class Sandbox:
    """Holds copies of all that the programs read, as that user may not reach the checkout."""

    def __init__(self, root: Path, sqlite_folder: Path) -> None:
        self.root = root
        self.source = root / "source"
        self.scripts = root / "scripts"
        self.programs = root / "programs"
        shutil.copytree(sqlite_folder / "source", self.source)
        shutil.copytree(sqlite_folder / "programs", self.programs)
        shutil.copytree(Path(__file__).parent, self.scripts)
        subprocess.run(["chmod", "-R", "a+rX", root], check=True)
        # Many of the tests expect to be refused a file, which root never is.
        self.user = pwd.getpwnam("nobody") if os.geteuid() == 0 else None

    def run(self, program: str, arguments: list[str], variables: dict[str, str]) -> Run:
        folder = Path(tempfile.mkdtemp(dir=self.root))
        identity: dict[str, Any] = {}
        if self.user:
            os.chown(folder, self.user.pw_uid, self.user.pw_gid)
            identity = {"user": self.user.pw_uid, "group": self.user.pw_gid, "extra_groups": []}
        counters = folder / "counters"
        environment = {"PATH": os.defpath, "HOME": str(folder), "TMPDIR": str(folder),
                       "SUITE_COUNTERS": str(counters), **variables}
        with tempfile.TemporaryFile(dir=self.root) as output:
            process = subprocess.Popen([str(self.programs / program), *arguments], cwd=folder,
                                       env=environment, stdin=subprocess.DEVNULL, stdout=output,
                                       stderr=output, umask=0o022, **identity)
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(TIMEOUT_SECONDS)
            process.send_signal(signal.SIGKILL)
            status = process.wait()
            output.seek(0)
            text = output.read().decode(errors="replace")
        lines = counters.read_text().splitlines() if counters.exists() else []
        subprocess.run(["chmod", "-R", "u+rwX", folder], check=False)
        shutil.rmtree(folder, ignore_errors=True)
        return Run(status, text, {name: int(value) for name, value in map(str.split, lines)})
