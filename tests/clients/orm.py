"""SQLAlchemy's sessions, on pooled connections that are open at the same time."""
import sqlalchemy as sa
from sqlalchemy import orm

import bufpool

print(bufpool.install(size="8M"))

registry = orm.registry()
notes = sa.Table("note", registry.metadata, sa.Column("id", sa.Integer, primary_key=True),
                 sa.Column("body", sa.Text))


class Note:
    def __init__(self, body: str) -> None:
        self.body = body


registry.map_imperatively(Note, notes)
engine = sa.create_engine("sqlite:///notes.db", poolclass=sa.pool.QueuePool, future=True)
registry.metadata.create_all(engine)
total_length = sa.select(sa.func.sum(sa.func.length(notes.c.body)))

with engine.connect() as reader, orm.Session(engine) as session:
    session.add_all(Note("x" * 800) for _ in range(1000))
    session.commit()
    print(reader.scalar(total_length))
    reader.scalar(sa.select(sa.func.bufpool_reset()))
    session.get(Note, 500).body = "short"
    session.commit()
    print(reader.scalar(total_length))
    print(*reader.execute(sa.text("""SELECT connections, hits >= 200, pages_read
        FROM bufpool_files, bufpool_stats""")).one())
