"""make amalgamation."""
from install_support import (BUILD, CLIENT_OUTPUT, CLIENTS, NEW_SQLITE, PYTHON, ROOT, ScratchTest,
                             declared_functions, defined_names, succeed)

AMALGAMATION = BUILD / "amalgamation"
STRICT = ("-Wall", "-Wextra", "-Werror")

# Every kind of name clashes, with another file's, with a member, an attribute or libc.
TWIN = """#include "parts/{name}.h"
#include <stddef.h>
#define LIMIT {value}
enum {{ FIRST = LIMIT, SECOND }};
typedef struct item {{ int count, (*format)(void); char bytes[SECOND]; }} item;
static int count = LIMIT, *const counts[] = {{&count}};
__attribute__((unused)) static int unused, abs;
static int format(void) {{ return *counts[0]; }}
static int (*choose(void))(void) {{ return format; }}
int {name}_total = FIRST;
int {name}(void)
{{
    struct item one = {{.count = count, .format = choose()}};
    return one.count + (&one)->format() + (int)offsetof(item, count) + SHARED + helper();
}}
"""
TWIN_HEADER = """#define SHARED {value}
static inline int helper(void) {{ return SHARED; }}
extern int {name}_total;
int {name}(void);
"""
PUBLIC = "#define BUFPOOL_API\nBUFPOOL_API int answer(void);\n"
MAIN = """#include <stdlib.h>
#include "public.h"
int left(void), right(void);
extern int left_total, right_total;
int answer(void) { return abs(left() + right() + left_total + right_total); }
"""


class Amalgamation(ScratchTest):
    def test_is_two_files_that_work_on_the_systems_sqlite(self):
        self.assertEqual(sorted(path.name for path in AMALGAMATION.iterdir()),
                         ["sqlite3_bufpool.c", "sqlite3_bufpool.h"])
        for compiler in ("gcc", "clang"):
            with self.subTest(compiler):
                self.run_here(compiler, *STRICT, "-c", AMALGAMATION / "sqlite3_bufpool.c")
                self.assertEqual(defined_names("-g", self.folder / "sqlite3_bufpool.o"),
                                 declared_functions())
                self.run_here(compiler, *STRICT, f"-I{AMALGAMATION}", CLIENTS / "client.c",
                              "sqlite3_bufpool.o", "-lsqlite3")
                self.assertRegex(self.run_here("./a.out"), CLIENT_OUTPUT)
                (self.folder / "client.db").unlink()

    def test_takes_the_headers_and_the_options_of_a_bundled_sqlite(self):
        for path in (*AMALGAMATION.iterdir(), *NEW_SQLITE.glob("sqlite3*.h")):
            (self.folder / path.name).write_bytes(path.read_bytes())
        self.run_here("gcc", *STRICT, "-std=c11", "-DSQLITE_CORE", "-D_GNU_SOURCE", "-DNDEBUG",
                      "-fsyntax-only", "-MD", "-MF", "used", "sqlite3_bufpool.c")
        self.assertNotIn("/usr/include/sqlite3", (self.folder / "used").read_text())
        self.run_here("g++", *STRICT, "-fsyntax-only", "-x", "c++", "sqlite3_bufpool.h")

    def test_clashing_names_keep_their_meanings(self):
        (self.folder / "parts").mkdir()
        for name, value in (("left", 1), ("right", 100)):
            (self.folder / f"parts/{name}.c").write_text(TWIN.format(name=name, value=value))
            (self.folder / f"parts/{name}.h").write_text(TWIN_HEADER.format(name=name, value=value))
        (self.folder / "public.h").write_text(PUBLIC)
        (self.folder / "main.c").write_text(MAIN)
        self.run_here(PYTHON, ROOT / "packaging/amalgamate.py", "all", "1", "--public", "public.h",
                      "--sources", "parts/left.c", "parts/right.c", "main.c")
        self.run_here("gcc", *STRICT, "-shared", "-fPIC", "-o", "all.so", "all.c")
        self.assertEqual(defined_names("-D", self.folder / "all.so"), {"answer"})
        script = "import ctypes, sys; print(ctypes.CDLL(sys.argv[1]).answer())"
        self.assertEqual(succeed(PYTHON, "-c", script, self.folder / "all.so"), "505\n")
