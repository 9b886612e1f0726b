"""`make test-servers`: the recipes of docs/run.md, on Debian's PHP-FPM and gunicorn.

The test plays systemd's part, and moves the units' and Debian's paths into a scratch folder.
"""
import os
import pathlib
import pwd
import re
import select
import shutil
import signal
import socket
import struct
import subprocess
import unittest

from cli_support import BUFPOOL, BUILD, CommandTest, execute
from manual_support import BLOCK

PACKAGES = BUILD / "bench-programs/servers"
PATIENCE = 60
WEB_USER = pwd.getpwnam("www-data")
AS_WEB_USER = {"user": WEB_USER.pw_uid, "group": WEB_USER.pw_gid, "extra_groups": []}
QUERY = "SELECT sum(length(body)), bufpool_config('checkpoint'), bufpool_config('size') FROM t"
PHP_PAGE = f"""<?php
$row = (new PDO('sqlite:data/app.db'))->query("{QUERY}")->fetch(PDO::FETCH_NUM);
echo 'answer ', getmypid(), ' ', fileowner('/proc/self'), ' ', implode(' ', $row);
"""
WSGI_APP = f"""import os, sqlite3
def application(environment, respond):
    row = sqlite3.connect("data/app.db").execute("{QUERY}").fetchone()
    respond("200 OK", [])
    return [" ".join(map(str, ("answer", os.getpid(), os.getuid(), *row))).encode()]
"""


def recipe(name):
    page = pathlib.Path("docs/run.md").read_text()
    return next(text for _, path, _, text in BLOCK.findall(page) if path.endswith(name))


def value_in(unit, key):
    return re.findall(rf"(?m)^{key}=(.*)$", unit)[-1]


@unittest.skipUnless(os.geteuid() == 0, "only root can start workers as www-data")
class ServerTest(CommandTest):
    def setUp(self):
        super().setUp()
        self.folder.chmod(0o755)
        self.address = self.folder / "app.sock"
        self.bufpool = shutil.copy(BUFPOOL, self.folder)
        shutil.copy(BUILD / "libbufpool-preload.so", self.folder)
        self.notices = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.addCleanup(self.notices.close)
        self.notices.bind(str(self.folder / "notify"))
        (self.folder / "notify").chmod(0o666)
        self.notices.setsockopt(socket.SOL_SOCKET, socket.SO_PASSCRED, 1)
        self.notices.settimeout(PATIENCE)

    def start(self, line, **options):
        """Returns the process, and the id of the one that said that it was ready."""
        process = subprocess.Popen(
            ["bash", "-c", line], cwd=self.folder, text=True, stderr=subprocess.PIPE, **options,
            env={"PATH": f"{self.folder}:/usr/bin", "NOTIFY_SOCKET": str(self.folder / "notify")})
        self.addCleanup(process.__exit__, None, None, None)
        self.addCleanup(process.terminate)
        return process, self.await_ready()

    def await_ready(self):
        while True:
            text, details, _, _ = self.notices.recvmsg(4096, socket.CMSG_SPACE(12))
            if b"READY=1" in text:
                return struct.unpack("3i", details[0][2])[0]

    def ask(self):
        """Returns the worker's id, and the two settings that it has."""
        with socket.socket(socket.AF_UNIX) as client:
            client.settimeout(PATIENCE)
            client.connect(str(self.address))
            client.sendall(self.request())
            reply = b"".join(iter(lambda: client.recv(4096), b"")).decode("latin-1")
        answer = re.search(rf"answer (\d+) {WEB_USER.pw_uid} 1170000 (\w+ \d+)", reply)
        self.assertTrue(answer, reply)
        return int(answer[1]), answer[2]

    def assert_top_shows(self, is_shown, **user):
        listing = execute(self.bufpool, "top", "--once", **user).stdout
        self.assertEqual(str(self.database) in listing, is_shown, listing)

    def check_commands(self, server):
        """`server` is started by root, and its workers become www-data."""
        (self.folder / "private").mkdir(0o700)
        for command in ("run --stats", "record -o private/sql", "trace -o private/trace"):
            with self.subTest(command):
                process, master = self.start(
                    f"exec bufpool {command} --set checkpoint=background --size 3M -- {server}")
                try:
                    self.assertEqual({self.ask()[1] for _ in range(5)}, {"background 3145728"})
                    self.assert_top_shows(not command.startswith("trace"))
                    self.assert_top_shows(False, **AS_WEB_USER)
                finally:
                    os.kill(master, signal.SIGTERM)
                report = process.communicate(timeout=PATIENCE)[1]
                self.assertEqual(process.returncode, 0)
                self.assertEqual("page requests to 1 database" in report, "--stats" in command)
        self.assertEqual((self.folder / "private/sql").read_text().count(QUERY), 5)
        replay = execute(BUFPOOL, "simulate", self.folder / "private/trace", "--pages=9", "--json")
        self.assertGreater(int(re.search(r'"requests": *(\d+)', replay.stdout)[1]), 5 * 300)


class PhpFpm(ServerTest):
    def setUp(self):
        super().setUp()
        (self.folder / "page.php").write_text(PHP_PAGE)
        [shipped] = PACKAGES.glob("etc/php/*/fpm")
        self.pool = self.folder / "www.conf"
        self.pool.write_text(re.sub(r"(?m)^listen = .*", f"listen = {self.address}",
                                    (shipped / "pool.d/www.conf").read_text()))
        (self.folder / "fpm.conf").write_text(
            f"[global]\nerror_log = {self.folder}/log\ninclude = {self.pool}\n")
        # The command-line package's extensions, which a proper installation would link for FPM too.
        self.server = (f"{PACKAGES}/php-fpm -n -d extension=pdo -d extension=pdo_sqlite "
                       f"--fpm-config {self.folder}/fpm.conf")

    def request(self):
        """FastCGI: the start of a request, its parameters, their end, and the end of its input."""
        parameters = {"SCRIPT_FILENAME": f"{self.folder}/page.php", "REQUEST_METHOD": "GET"}
        pairs = b"".join(bytes([len(name), len(value)]) + (name + value).encode()
                         for name, value in parameters.items())
        return b"".join(struct.pack(">BBHHxx", 1, kind, 1, len(body)) + body for kind, body in
                        ((1, struct.pack(">H6x", 1)), (4, pairs), (4, b""), (5, b"")))

    def test_the_recipe(self):
        line, changes = re.subn(r"/usr/sbin/php-fpm\S+(.*) --fpm-config \S+", rf"{self.server}\1",
                                value_in(recipe("bufpool.conf"), "ExecStart"))
        self.assertEqual(changes, 1)
        process, master = self.start(f"exec {line}")
        self.assertEqual(master, process.pid)
        self.ask()
        self.assert_top_shows(True)
        self.assert_top_shows(False, **AS_WEB_USER)
        with self.pool.open("a") as pool:
            pool.write("env[BUFPOOL_SIZE] = 16M\n")
        process.send_signal(signal.SIGUSR2)
        self.await_ready()
        self.assertEqual(self.ask()[1], "inline 16777216")
        self.assert_top_shows(True)

    def test_in_the_foreground(self):
        self.check_commands(f"{self.server} --nodaemonize")

    def test_as_a_daemon(self):
        self.check_commands(self.server)

    def test_a_daemon_is_counted_and_recorded_across_a_reload(self):
        process, _ = self.start(f"exec bufpool record -o sql -- {self.server}")
        self.assertIn("goes on in the background", process.stderr.readline())
        self.ask()
        process.send_signal(signal.SIGUSR2)
        self.await_ready()
        self.ask()
        self.assert_top_shows(True)
        process.terminate()
        self.assertEqual((process.wait(PATIENCE), process.stderr.read()), (0, ""))
        self.assertEqual((self.folder / "sql").read_text().count(QUERY), 2)


class Gunicorn(ServerTest):
    def setUp(self):
        super().setUp()
        (self.folder / "app").mkdir()
        (self.folder / "app/wsgi.py").write_text(WSGI_APP)
        self.server = f"gunicorn --workers 2 --user www-data --bind unix:{self.address} app.wsgi"

    def request(self):
        return b"GET / HTTP/1.0\r\n\r\n"

    def test_the_recipe(self):
        unit = recipe("app.service")
        self.assertEqual(value_in(unit, "User"), WEB_USER.pw_name)
        with socket.socket(socket.AF_UNIX) as listener:
            listener.bind(str(self.address))
            listener.listen()
            process, master = self.start(
                f"LISTEN_FDS=1 LISTEN_PID=$$ exec {value_in(unit, 'ExecStart')} "
                f"3<&{listener.fileno()}", pass_fds=[listener.fileno()], **AS_WEB_USER)
        self.assertEqual(master, process.pid)
        old_worker = os.pidfd_open(self.ask()[0])
        self.addCleanup(os.close, old_worker)
        self.assert_top_shows(True, **AS_WEB_USER)
        execute("sh", "-c", value_in(unit, "ExecReload").replace("/bin/", ""),
                environment={"MAINPID": str(master)})
        self.assertTrue(select.select([old_worker], [], [], PATIENCE)[0])
        self.ask()
        self.assert_top_shows(True, **AS_WEB_USER)

    def test_workers_that_change_user(self):
        self.check_commands(self.server)

    def test_a_daemon_that_loads_the_application_first(self):
        self.check_commands(f"{self.server} --preload --daemon")
