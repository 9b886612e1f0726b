"""The data of every case: a seeded forum, the requests of its visitors, and its searches."""
import contextlib
import csv
import pathlib
import random
import shutil
import sqlite3
import zlib
from collections.abc import Iterator

BOARDS = 20
POSTS_PER_THREAD = 12
POSTS_PER_USER = 16
# A post goes to one of this many newest threads, so a thread's posts lie near each other.
LIVE_THREADS = 300
# A reply is dated NOW plus its request's serial number. The sites have the same constant.
NOW = 1_700_000_000
REQUESTS = 100_003
SEARCHES = 200

POSTS_TABLE = """CREATE TABLE posts(id INTEGER PRIMARY KEY, thread_id INTEGER NOT NULL,
    author_id INTEGER NOT NULL, created INTEGER NOT NULL, body TEXT NOT NULL);"""
TABLES = POSTS_TABLE + """
CREATE TABLE users(id INTEGER PRIMARY KEY, name TEXT NOT NULL, about TEXT NOT NULL,
    post_count INTEGER NOT NULL DEFAULT 0);
CREATE TABLE threads(id INTEGER PRIMARY KEY, board INTEGER NOT NULL, author_id INTEGER NOT NULL,
    title TEXT NOT NULL, post_count INTEGER NOT NULL DEFAULT 0,
    updated INTEGER NOT NULL DEFAULT 0);"""
INDEXES = """
CREATE INDEX posts_by_thread ON posts(thread_id);
CREATE INDEX posts_by_author ON posts(author_id);
UPDATE users SET post_count = (SELECT count(*) FROM posts WHERE author_id = users.id);
UPDATE threads SET (post_count, updated) =
    (SELECT count(*), coalesce(max(created), 0) FROM posts WHERE thread_id = threads.id);
CREATE INDEX threads_by_board ON threads(board, updated);"""
FULL_TEXT = """
CREATE VIRTUAL TABLE search USING fts5(body, content=posts, content_rowid=id);
INSERT INTO search(search) VALUES ('rebuild');"""


class Dice(random.Random):
    def __init__(self) -> None:
        super().__init__(1)
        syllables = [first + second for first in "bdfghklmnprstvwz" for second in "aeiou"]
        self.words = ["".join(self.choices(syllables, k=self.randint(2, 4))) for _ in range(50_000)]
        self.prose = [self.words[self.zipf(len(self.words)) - 1] for _ in range(1_000_000)]

    def zipf(self, count: int) -> int:
        """A rank from 1 to count, whose chance is about in proportion to 1 / rank."""
        return int((count + 1) ** self.random())

    def author(self, users: int) -> int:
        """A tenth of the users write about half of the posts."""
        return 1 + int(users * self.random() ** 3)

    def text(self, least: int, most: int) -> str:
        start = self.randrange(len(self.prose) - most)
        return " ".join(self.prose[start:start + self.randint(least, most)])


def post_rows(dice: Dice, posts: int) -> Iterator[tuple[int, int, int, int, str]]:
    for post in range(1, posts + 1):
        newest = max(1, post // POSTS_PER_THREAD)
        yield (post, dice.randint(max(1, newest - LIVE_THREADS), newest),
               dice.author(posts // POSTS_PER_USER), NOW - 200 * (posts - post + 1),
               dice.text(5, 70))


def request_lines(dice: Dice, posts: int) -> Iterator[str]:
    """55% threads, 20% boards, 15% profiles and 10% replies. Newer threads are more popular."""
    threads, users = posts // POSTS_PER_THREAD, posts // POSTS_PER_USER
    for _ in range(REQUESTS):
        thread, visitor, kind = threads + 1 - dice.zipf(threads), dice.author(users), dice.random()
        if kind < 0.55:
            yield f"/thread/{thread}?user={visitor}\n"
        elif kind < 0.75:
            yield f"/board/{dice.zipf(BOARDS)}?user={visitor}&page={dice.zipf(10) - 1}\n"
        elif kind < 0.9:
            yield f"/profile/{dice.author(users)}?user={visitor}\n"
        else:
            yield f"/reply/{thread}?user={visitor} {dice.text(5, 70)}\n"


def search_lines(dice: Dice) -> Iterator[str]:
    """Words, pairs and prefixes. Nobody searches for the 100 commonest words."""
    def word() -> str:
        return dice.words[100 * dice.zipf(499) + dice.randrange(100)]

    for _ in range(SEARCHES):
        query = dice.choice([word(), word(), f"{word()} {word()}", f"{word()[:6]}*"])
        yield ("SELECT rowid, snippet(search, 0, '[', ']', '...', 12) FROM search "
               f"WHERE search MATCH '{query}' ORDER BY rank, rowid LIMIT 20;\n")


@contextlib.contextmanager
def building(path: pathlib.Path) -> Iterator[sqlite3.Connection]:
    with contextlib.closing(sqlite3.connect(path)) as db:
        db.executescript("PRAGMA journal_mode=OFF; PRAGMA cache_size=-400000")
        yield db


def make(folder: pathlib.Path, posts: int) -> None:
    dice = Dice()
    users = posts // POSTS_PER_USER
    with building(folder / "forum.db") as db:
        db.executescript(TABLES)
        db.executemany("INSERT INTO users(name, about) VALUES (?, ?)",
                       ((f"{dice.text(1, 1)}{user}", dice.text(0, 30)) for user in range(users)))
        db.executemany("INSERT INTO threads(board, author_id, title) VALUES (?, ?, ?)",
                       ((dice.zipf(BOARDS), dice.author(users), dice.text(3, 10))
                        for _ in range(posts // POSTS_PER_THREAD)))
        db.executemany("INSERT INTO posts VALUES (?, ?, ?, ?, ?)", post_rows(dice, posts))
        db.executescript(INDEXES)
        with open(folder / "posts.csv", "w", newline="") as file:
            csv.writer(file).writerows(db.execute("SELECT * FROM posts"))
    shutil.copyfile(folder / "forum.db", folder / "search.db")
    with building(folder / "search.db") as db:
        db.executescript(FULL_TEXT)
    with building(folder / "empty.db") as db:
        db.executescript(POSTS_TABLE)
    (folder / "requests.txt").write_text("".join(request_lines(dice, posts)))
    (folder / "search.sql").write_text("".join(search_lines(dice)))


def cached(parent: pathlib.Path, posts: int) -> pathlib.Path:
    """The folder of the data, which is made again when this file changes."""
    folder = parent / f"data-{posts}"
    stamp = folder / f"made-by-{zlib.crc32(pathlib.Path(__file__).read_bytes()):08x}"
    if not stamp.exists():
        print(f"Making a forum of {posts:,} posts in {folder}", flush=True)
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        make(folder, posts)
        stamp.touch()
    return folder
