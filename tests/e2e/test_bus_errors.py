"""A file that is cut short gives stock's error in each host, whose own faults still reach it.
slow_clients.py has the JVM and Go."""
from signal import SIGBUS

from bus_error_support import HOSTS, BusErrorTest
from install_support import NODE_MODULES, PYTHON

ENABLE = "!import faulthandler; faulthandler.enable()"
DISABLE = "!faulthandler.disable()"
BLOCK = "!import signal; signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGBUS])"
TRACEBACK = r"^Fatal Python error: Bus error\n\n.*\n.* in fault\n"
SILENCE = r"\A\Z"


class Hosts(BusErrorTest):
    def check_python(self, **options):
        self.check_host(PYTHON, "-I", HOSTS / "host.py", status=-SIGBUS, **options)

    def test_faulthandler_before_our_handler(self):
        self.check_python(before=[ENABLE], report=TRACEBACK)

    def test_faulthandler_after_our_handler(self):
        self.check_python(after=[ENABLE], report=TRACEBACK)

    def test_faulthandler_takes_our_handler_away_with_its_own(self):
        self.check_python(before=[ENABLE], after=[DISABLE], report=SILENCE)

    def test_thread_blocks_the_signal(self):
        self.check_python(after=[BLOCK], report=SILENCE)

    def test_node(self):
        self.check_host("node", HOSTS / "host.js", status=-SIGBUS, report=SILENCE,
                        environment={"NODE_PATH": str(NODE_MODULES)})

    def test_address_sanitizer(self):
        self.run_here("gcc", "-fsanitize=address", "-o", "host", HOSTS / "host.c", "-lsqlite3")
        self.check_host(self.folder / "host", status=1, environment={"ASAN_OPTIONS": ""},
                        report=r"(?s)AddressSanitizer: BUS on unknown address.*#0 \S+ in fault")
