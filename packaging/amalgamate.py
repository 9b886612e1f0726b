"""Usage: amalgamate.py OUTPUT VERSION --public HEADER... --sources SOURCE...

Joins the sources into OUTPUT.c, and the public headers into OUTPUT.h. What a source keeps to itself
gets the file's name as a prefix, as does a name that two headers define. Functions and variables
that the public headers do not declare become static.
"""

import argparse
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

TOKEN = re.compile(r"""/\*.*?\*/|//[^\n]*|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'
                       |\.?\d[\w.]*|\w+|->|\.\.\.|\\\n|.""", re.VERBOSE | re.DOTALL)
INCLUDE = re.compile(r'^#include "(.*)".*\n', re.MULTILINE)
CLOSERS = {"(": ")", "[": "]", "{": "}"}
TAG_KEYWORDS = ("struct", "union", "enum")
NOT_DECLARATORS = ("__attribute__", "__asm__", "__typeof__", "_Alignas", "_Atomic",
                   "_Static_assert")
PRELUDE = """#undef _GNU_SOURCE
#define _GNU_SOURCE 1
#undef _FILE_OFFSET_BITS
#define _FILE_OFFSET_BITS 64
/* The sources reach SQLite through its table of routines, however SQLite itself is compiled. */
#undef SQLITE_CORE
/* Inlining across the sources makes gcc doubt results that are only read after a success. */
#ifndef __clang__
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif
#define BUFPOOL_VERSION "{}"
"""


@dataclass
class Token:
    text: str
    before: str  # the space and comments
    directive: int  # which preprocessor line it is on, or 0


@dataclass
class Group:
    """What lies between two brackets."""
    text: str  # the opening one
    items: list["Item"]


Item = Token | Group
# A namespace (macro, tag or ordinary) and an identifier.
Name = tuple[str, str]


def tokenize(text: str) -> list[Token]:
    tokens = []
    before, directive = "", 0
    for match in TOKEN.finditer(text):
        word = match[0]
        if word.isspace() or word.startswith(("/*", "//", "\\\n")):
            before += word
            directive = 0 if word == "\n" else directive
        else:
            directive = directive or (match.end() if word == "#" else 0)
            tokens.append(Token(word, before, directive))
            before = ""
    return [*tokens, Token("", before, 0)]


def nest(tokens: Iterator[Token], closer: str = "") -> list[Item]:
    items: list[Item] = []
    for token in tokens:
        if token.text == closer:
            break
        opens = token.text in CLOSERS
        items.append(Group(token.text, nest(tokens, CLOSERS[token.text])) if opens else token)
    return items


def split(items: list[Item], separator: str) -> list[list[Item]]:
    parts: list[list[Item]] = [[]]
    for item in items:
        if item.text == separator:
            parts.append([])
        else:
            parts[-1].append(item)
    return parts


def declarations(items: list[Item]) -> Iterator[list[Item]]:
    """A function's definition ends with its body, and any other declaration before its `;`."""
    current: list[Item] = []
    for item in items:
        if item.text != ";":
            current.append(item)
        words = [each.text for each in without_attributes(current)] if item.text == "{" else []
        if item.text == ";" or (words[-2:] == ["(", "{"] and "=" not in words):
            yield current
            current = []


def without_attributes(items: list[Item]) -> list[Item]:
    return [item for previous, item in zip([None, *items], items)
            if item.text not in NOT_DECLARATORS
            and not (item.text == "(" and previous and previous.text in NOT_DECLARATORS)]


def declared_by(declarator: list[Item]) -> Token | None:
    name = None
    previous = ""
    for item in without_attributes(declarator):
        if isinstance(item, Group) and item.text == "(" and item.items[0].text == "*":
            return declared_by(item.items)
        if item.text in ("(", "[", "=", ":"):
            break
        is_name = item.text.isidentifier() and previous not in TAG_KEYWORDS
        name = item if isinstance(item, Token) and is_name else None
        previous = item.text
    return name


def declared(declaration: list[Item]) -> list[Token]:
    return [name for part in split(declaration, ",") if (name := declared_by(part))]


def type_bodies(items: list[Item]) -> Iterator[tuple[str, str, list[Item]]]:
    """The keyword, tag and contents of each struct, union and enum, at any depth."""
    words = ["", ""]
    for item in without_attributes(items):
        if isinstance(item, Group):
            if item.text == "{" and words[-1] in TAG_KEYWORDS:
                yield words[-1], "", item.items
            elif item.text == "{" and words[-2] in TAG_KEYWORDS:
                yield words[-2], words[-1], item.items
            yield from type_bodies(item.items)
        words.append(item.text)


def last_arguments(items: list[Item], functions: set[str]) -> Iterator[Item]:
    for previous, item in zip([None, *items], items):
        if isinstance(item, Group):
            if previous and previous.text in functions:
                yield from split(item.items, ",")[-1][:1]
            yield from last_arguments(item.items, functions)


def attribute_names(items: list[Item]) -> Iterator[Item]:
    for previous, item in zip([None, *items], items):
        if isinstance(item, Group):
            inner = item.items[0] if previous and previous.text == "__attribute__" else None
            yield from inner.items if isinstance(inner, Group) else attribute_names(item.items)


@dataclass
class File:
    path: str
    text: str
    private: set[Name] = field(default_factory=set)  # what it defines without external linkage
    mentioned_tags: set[Name] = field(default_factory=set)
    exported: set[str] = field(default_factory=set)
    offset_macros: set[str] = field(default_factory=set)  # their last argument is a member

    def __post_init__(self) -> None:
        self.includes = [name if "/" in name else str(Path(self.path).with_name(name))
                         for name in INCLUDE.findall(self.text)]
        self.tokens = tokenize(self.text)
        self.items = nest(token for token in self.tokens if not token.directive)

    def find_definitions(self) -> None:
        for name, body in re.findall(r"^#define (\w+)((?:\\\n|.)*)", self.text, re.MULTILINE):
            self.private.add(("macro", name))
            if "offsetof" in body:
                self.offset_macros.add(name)
        self.mentioned_tags = {("tag", tag.text) for keyword, tag in
                               zip(self.tokens, self.tokens[1:]) if keyword.text in TAG_KEYWORDS}
        for keyword, tag, items in type_bodies(self.items):
            self.private |= {("tag", tag)} if tag else set()
            if keyword == "enum":
                self.private |= {("ordinary", part[0].text) for part in split(items, ",") if part}
        for declaration in declarations(self.items):
            words = {item.text for item in declaration}
            names = {name.text for name in declared(declaration)}
            if words & {"static", "typedef"}:
                self.private |= {("ordinary", name) for name in names}
            elif "extern" not in words and self.path.endswith(".c"):
                self.exported |= names

    def make_static(self, names: set[str]) -> None:
        for declaration in declarations(self.items):
            words = [item for item in declaration if isinstance(item, Token)]
            if (any(name.text in names for name in declared(declaration))
                    and not any(word.text in ("static", "typedef") for word in words)):
                for word in words:
                    word.text = "" if word.text == "extern" else word.text
                words[0].before += "static __attribute__((unused)) "

    def renamed(self, new_names: dict[Name, str], offset_macros: set[str]) -> str:
        members = {id(name) for keyword, _, items in type_bodies(self.items) if keyword != "enum"
                   for member in split(items, ";") for name in declared(member)}
        members |= {id(name) for name in last_arguments(self.items, offset_macros)}
        members |= {id(name) for name in attribute_names(self.items)}
        text = []
        previous, in_include = "", 0
        for token in self.tokens:
            if (previous, token.text) == ("#", "include"):
                in_include = token.directive
            space = ("tag" if previous in TAG_KEYWORDS else
                     "member" if previous in (".", "->") or id(token) in members else "ordinary")
            new = new_names.get(("macro", token.text)) or new_names.get((space, token.text))
            is_path = in_include and token.directive == in_include
            text += [token.before, new if new and not is_path else token.text]
            previous = token.text
        return "".join(text)


def read(path: str, files: dict[str, File]) -> None:
    """Adds the file to `files`, after all that it includes."""
    if path in files:
        return
    text = Path(path).read_text()
    # With quotes, the headers of a bundled SQLite are found beside the output.
    text = re.sub(r"#include <(sqlite3\w*\.h)>", r'#  include "\1"', text)
    text = text.replace("SQLITE_EXTENSION_INIT3", "extern const sqlite3_api_routines *sqlite3_api;")
    text = text.replace('__attribute__((visibility("hidden")))', "")
    file = File(path, text)
    for name in file.includes:
        read(name, files)
    files[path] = file


def join(texts: dict[str, str]) -> str:
    return "".join(f"\n/******** {path} ********/\n" + INCLUDE.sub("", text)
                   for path, text in texts.items())


def amalgamate(public: list[str], sources: list[str]) -> tuple[str, str]:
    """The texts of the header and of the source."""
    files: dict[str, File] = {}
    for path in public:
        read(path, files)
    texts = {path: file.text for path, file in files.items()}
    header = join(texts)
    for path in sources:
        read(path, files)
    inner = [file for path, file in files.items() if path not in texts]
    for file in inner:
        file.find_definitions()

    public_names = set(re.findall(r"^\w*BUFPOOL_API[^(;]*?(\w+)\(", header, re.MULTILINE))
    internal = {name for file in inner for name in file.exported} - public_names
    offset_macros = {"offsetof"}.union(*(file.offset_macros for file in inner))
    in_headers = Counter(name for file in inner if file.path.endswith(".h")
                         for name in file.private)
    # What each file and its includes have renamed, and the tags that they have spoken of.
    new_names: dict[str, dict[Name, str]] = {path: {} for path in files}
    tags = {path: {("tag", tag) for tag in re.findall(r"\bstruct (\w+)", header)} for path in files}
    for file in inner:
        names = new_names[file.path]
        for path in file.includes:
            names |= new_names[path]
            tags[file.path] |= tags[path]
        prefix = re.sub(r"\W", "_", file.path.removesuffix(".c"))
        names |= {name: f"{prefix}__{name[1]}" for name in file.private - tags[file.path]
                  if file.path.endswith(".c") or in_headers[name] > 1}
        tags[file.path] |= file.mentioned_tags
        file.make_static(internal)
        texts[file.path] = file.renamed(names, offset_macros)
    return header, join(texts)


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("output", type=Path)
    parser.add_argument("version")
    parser.add_argument("--public", nargs="+", required=True)
    parser.add_argument("--sources", nargs="+", required=True)
    options = parser.parse_args()
    header, source = amalgamate(options.public, options.sources)
    notice = (f"/* bufpool {options.version}, generated by `make amalgamation`. Do not edit.\n\n"
              f"{Path(__file__).parent.with_name('LICENSE').read_text()}*/\n")
    options.output.with_suffix(".h").write_text(notice + header)
    options.output.with_suffix(".c").write_text(notice + PRELUDE.format(options.version) + source)


if __name__ == "__main__":
    main()
