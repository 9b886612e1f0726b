"""A host program that drives SQLite's C API, for the scenarios in test_host_*.py.

Each scenario runs in a process of its own, which host_runner.py starts as
`host.py MODULE SCENARIO WAY LAYOUT STOCK_RESULT`, in an empty folder.
"""
import ctypes
import os
import sys
from ctypes import CFUNCTYPE, POINTER, byref, c_char_p, c_int, c_int64, c_void_p

BUSY, NOMEM, IOERR, CORRUPT, NOTADB, ROW = 5, 7, 10, 11, 26, 100
FILE_POINTER, JOURNAL_POINTER = 7, 28
PAGE = 4096
WAYS = ("stock", "load", "run", "linked")
POOLED = WAYS[1:]

way = layout = stock_result = sqlite = None
descriptors = {}


def scenario(ways=WAYS, layouts=("plain", "segmented"), newest_sqlite=False, **settings):
    """Marks a test. What it returns on stock SQLite is `stock_result` by the other ways."""
    def mark(function):
        function.plan = ways, layouts, newest_sqlite, settings
        return function
    return mark


def load_tests_of(module):
    """For unittest. The runner is imported late, so that each host process starts quickly."""
    return lambda *_: __import__("host_runner").suite(module)


def expect(actual, wanted, *case):
    assert actual == wanted, f"{actual!r} instead of {wanted!r} {case or ''}"


class Error(Exception):
    def __init__(self, code, message):
        super().__init__(code, message)
        self.code = code


def uri(name, *parameters):
    if layout == "segmented":
        parameters += ("segment_size=64K",)
    return f"file:{name}?{'&'.join(parameters)}"


class Connection:
    def __init__(self, name, *parameters):
        self.handle = c_void_p()
        target = name if name == ":memory:" else uri(name, *parameters)
        self.check(sqlite.sqlite3_open_v2(target.encode(), byref(self.handle), 0x46, None))

    def check(self, code):
        if code:
            raise Error(code, sqlite.sqlite3_errmsg(self.handle))

    def run(self, sql):
        self.check(sqlite.sqlite3_exec(self.handle, sql.encode(), None, None, None))
        return self

    def status_of(self, sql):
        return sqlite.sqlite3_exec(self.handle, sql.encode(), None, None, None)

    def prepare(self, sql):
        statement = c_void_p()
        self.check(sqlite.sqlite3_prepare_v2(self.handle, sql.encode(), -1, byref(statement), None))
        return statement

    def values(self, statement):
        """Steps through the first column, and leaves the statement ready to run again."""
        while sqlite.sqlite3_step(statement) == ROW:
            text = sqlite.sqlite3_column_text(statement, 0).decode()
            yield int(text) if text.isdigit() else text
        self.check(sqlite.sqlite3_reset(statement))

    def value(self, sql):
        statement = self.prepare(sql)
        try:
            return list(self.values(statement))[0]
        finally:
            sqlite.sqlite3_finalize(statement)

    def file(self, which=FILE_POINTER):
        pointer = POINTER(File)()
        self.check(sqlite.sqlite3_file_control(self.handle, b"main", which, byref(pointer)))
        return pointer

    def close(self):
        expect(sqlite.sqlite3_close(self.handle), 0)


def method(*arguments):
    return CFUNCTYPE(c_int, c_void_p, *arguments)


class Methods(ctypes.Structure):
    _fields_ = [("version", c_int), ("close", method()), ("read", method(c_void_p, c_int, c_int64)),
                ("write_and_truncate", c_void_p * 2), ("sync", method(c_int)),
                ("size_and_lock", c_void_p * 2), ("unlock", method(c_int)),
                ("others", c_void_p * 5), ("shm_lock", method(c_int, c_int, c_int)),
                ("more", c_void_p * 3), ("unfetch", method(c_int64, c_void_p))]


class File(ctypes.Structure):
    _fields_ = [("methods", POINTER(Methods))]


patched_tables = []  # SQLite points into these


def patch_methods(file, **replacements):
    """Each replacement is called with the original method, and then that method's arguments."""
    original = file.contents.methods.contents
    table = Methods.from_buffer_copy(original)
    for name, replacement in replacements.items():
        real = getattr(original, name)
        setattr(table, name, type(real)(lambda *rest, new=replacement, old=real: new(old, *rest)))
    patched_tables.append(table)
    file.contents.methods = ctypes.pointer(table)


def numbers(count):
    return f"WITH n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < {count})"


def create(name, mode="delete", rows=200):
    """Table t has one row a page, with the words old-00001 and so on. Table notes is empty."""
    return Connection(name).run(f"""
        PRAGMA synchronous=OFF; PRAGMA journal_mode={mode}; BEGIN;
        CREATE TABLE notes(note); CREATE TABLE t(id INTEGER PRIMARY KEY, word, pad);
        {numbers(rows)} INSERT INTO t SELECT i, printf('old-%05d', i), zeroblob(3000) FROM n;
        COMMIT; PRAGMA wal_checkpoint(TRUNCATE)""")


RENEW = "UPDATE t SET word = 'new' || substr(word, 4)"


def new_words(db):
    return db.value("SELECT count(*) FROM t WHERE word GLOB 'new-*'")


def data_files(name):
    if layout == "plain":
        return [name]
    return [f"{name}/{entry}" for entry in os.listdir(name) if entry.isdigit()]


def side_file(name, kind):
    if layout == "plain":
        return f"{name}-{kind}"
    return f"{name}/state-shm" if kind == "shm" else f"{name}/state-db{kind}"


def descriptor(path):
    """It stays open, since closing it would drop this process's locks on the file."""
    if path not in descriptors:
        descriptors[path] = os.open(path, os.O_RDWR)
    return descriptors[path]


def contents(path):
    return os.pread(descriptor(path), os.path.getsize(path), 0)


def locate(paths, text):
    (place,) = [(path, at) for path in paths if (at := contents(path).find(text)) >= 0]
    return place


def in_another_process(name, sql):
    """Stock SQLite's shell runs it, on a pool of its own if the database is segmented."""
    command = ["sqlite3", name, sql]
    if layout == "segmented":
        command = [os.environ["BUFPOOL_BUILD"] + "/bufpool", "run", "--", *command]
    quiet = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
    child = os.posix_spawnp(command[0], command, {"PATH": os.environ["PATH"]}, file_actions=quiet)
    expect(os.waitpid(child, 0)[1], 0, sql)


def ask(sql):
    db = Connection(":memory:")
    try:
        return db.value(sql)
    finally:
        db.close()


def configure(name, value):
    if way != "stock":
        ask(f"SELECT bufpool_config('{name}', '{value}')")


def process_figure(file, name):
    with open(f"/proc/self/{file}") as lines:
        return next(int(line.split()[1]) for line in lines if line.startswith(name + ":"))


def start():
    if way == "linked":
        expect(ctypes.CDLL(os.environ["HOST_LINKED"]).sqlite3_bufpool_install(), 0)
    elif way == "load":
        loader = Connection(":memory:")
        sqlite.sqlite3_enable_load_extension(loader.handle, 1)
        library = os.environ["BUFPOOL_BUILD"] + "/libbufpool.so"
        loader.check(sqlite.sqlite3_load_extension(loader.handle, library.encode(), None, None))
        loader.close()
    if way != "stock":
        expect(ask("SELECT pcache FROM bufpool_stats"), int(way != "load"))


def main():
    global way, layout, stock_result, sqlite
    module, name, way, layout, stock_result = sys.argv[1:]
    sqlite = ctypes.CDLL("libsqlite3.so.0", ctypes.RTLD_GLOBAL)
    sqlite.sqlite3_errmsg.restype = sqlite.sqlite3_column_text.restype = c_char_p
    start()
    print(getattr(__import__(module), name)())


if __name__ == "__main__":
    __import__("host").main()  # the scenarios see that module's variables, not those of __main__
