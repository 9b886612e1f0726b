"""One buffer pool for all of a process's SQLite connections.

    import bufpool
    bufpool.install(size="256M")
    import sqlite3
"""

from __future__ import annotations

import contextlib
import ctypes
import importlib.util
import os

__all__ = ["Error", "install", "loadable_path"]

# A wheel can hold no link, so the file has the name that loading an extension expects.
_LIBRARY_NAME = "libbufpool.so"
_SONAMES = ("libbufpool.so.0", _LIBRARY_NAME)
# The fields of sqlite3_bufpool_host, in order.
_HOST_FUNCTIONS = ("sqlite3_config", "sqlite3_auto_extension", "sqlite3_open", "sqlite3_close")


class Error(Exception):
    """A setting was refused, or this Python's SQLite cannot be reached."""


def loadable_path() -> str:
    """The path of the extension, for load_extension() or any other SQLite driver."""
    return os.path.join(os.path.dirname(os.path.abspath(__file__)), _LIBRARY_NAME)


def install(**settings: str | int | os.PathLike[str] | None) -> str:
    """Makes every later sqlite3 connection use the pool. Calling it again changes settings.

    The settings are those of bufpool_config(), such as size="256M" or policy="2q". They override
    the BUFPOOL_* variables; None leaves one alone.

    Returns "vfs+pcache", or "vfs" if SQLite had started and so keeps its own page cache.
    Importing sqlite3 starts it.
    """
    library = _open_library()
    for name, value in settings.items():
        if value is not None:
            _check(library, library.sqlite3_bufpool_config(name.encode(), _encode(name, value)))
    host = _find_sqlite()
    if host:
        _check(library, library.sqlite3_bufpool_install_into(host))
    else:
        _load_as_extension(library)
    return "vfs+pcache" if library.sqlite3_bufpool_has_pcache() else "vfs"


def _open_library() -> ctypes.CDLL:
    # A copy that is already loaded, as by `bufpool run`, has the process's pool.
    for name in _SONAMES:
        with contextlib.suppress(OSError):
            library = ctypes.CDLL(name, mode=os.RTLD_NOLOAD)
            break
    else:
        library = ctypes.CDLL(loadable_path())
    library.sqlite3_bufpool_errmsg.restype = ctypes.c_char_p
    return library


def _encode(name: str, value: str | int | os.PathLike[str]) -> bytes:
    text = os.fsencode(value if isinstance(value, os.PathLike) else str(value))
    if b"\0" in text:
        raise Error(f"{name}: the value has a NUL character")
    return text


def _check(library: ctypes.CDLL, result: int) -> None:
    if result != 0:
        raise Error(library.sqlite3_bufpool_errmsg().decode(errors="replace"))


def _find_sqlite() -> ctypes.Array[ctypes.c_void_p] | None:
    """The functions of the SQLite that Python's module uses, found without starting it."""
    module = importlib.util.find_spec("_sqlite3")
    if module is None:
        raise Error("this Python was built without the sqlite3 module")
    sqlite = ctypes.CDLL(module.origin if module.has_location else None)
    if not all(hasattr(sqlite, name) for name in _HOST_FUNCTIONS):
        return None
    addresses = [ctypes.cast(sqlite[name], ctypes.c_void_p) for name in _HOST_FUNCTIONS]
    return (ctypes.c_void_p * len(addresses))(*addresses)


def _load_as_extension(library: ctypes.CDLL) -> None:
    import sqlite3

    if not hasattr(sqlite3.Connection, "load_extension"):
        raise Error("this Python has a private copy of SQLite and cannot load extensions: use one "
                    "that links libsqlite3 or was built with --enable-loadable-sqlite-extensions")
    with contextlib.closing(sqlite3.connect(":memory:")) as connection:
        connection.enable_load_extension(True)
        try:
            connection.load_extension(library._name)
        except sqlite3.Error as error:
            raise Error(str(error)) from None
