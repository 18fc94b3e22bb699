"""Tables of our own in a COLMAP database that we filled. COLMAP passes over them."""

import hashlib
from sqlite3 import Connection

FEATURE_TABLES = ("images", "keypoints")
MATCH_TABLES = ("matches", "two_view_geometries")


def read_note(database: Connection) -> str | None:
    row = _has(database, "sfmpipe") and database.execute("SELECT note FROM sfmpipe").fetchone()
    return str(row[0]) if row else None


def write_note(database: Connection, note: str) -> None:
    database.execute("CREATE TABLE IF NOT EXISTS sfmpipe (note TEXT NOT NULL)")
    database.execute("REPLACE INTO sfmpipe (rowid, note) VALUES (1, ?)", (note,))


def checksum(database: Connection, table: str) -> str:
    """Of its rows. The file's own bytes change whenever COLMAP opens it."""
    total = hashlib.sha256()
    for row in database.execute(f"SELECT * FROM {table} ORDER BY 1") if _has(database, table) else ():
        for value in row:
            total.update(value if isinstance(value, bytes) else f"{value!a},".encode())
    return total.hexdigest()


def park_matches(database: Connection) -> None:
    """Move the matches out of COLMAP's sight."""
    for table in MATCH_TABLES:
        database.execute(f"CREATE TABLE sfmpipe_{table} AS SELECT * FROM {table}")
        database.execute(f"DELETE FROM {table}")


def restore_matches(database: Connection) -> None:
    """Raises `sqlite3.Error` where none are parked."""
    for table in MATCH_TABLES:
        database.execute(f"INSERT INTO {table} SELECT * FROM sfmpipe_{table}")
    drop_parked_matches(database)


def drop_parked_matches(database: Connection) -> None:
    for table in MATCH_TABLES:
        database.execute(f"DROP TABLE IF EXISTS sfmpipe_{table}")


def _has(database: Connection, table: str) -> bool:
    return bool(database.execute("SELECT 1 FROM sqlite_master WHERE name = ?", (table,)).fetchone())
