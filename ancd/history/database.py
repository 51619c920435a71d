"""Opens the history's file."""

import sqlite3
from pathlib import Path

from ..errors import InputError
from .rows import APPLICATION_ID, FORMAT_VERSION, TABLES

_BUSY_SECONDS = 5


def _check(connection: sqlite3.Connection, file: Path) -> bool:
    """Returns whether it has tables yet."""
    owner, version = (
        connection.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version")
    )
    has_tables = bool(connection.execute("SELECT count(*) FROM sqlite_master").fetchone()[0])
    if has_tables and owner != APPLICATION_ID:
        raise InputError(f"{file}: is another program's database; move it")
    if version > FORMAT_VERSION:
        raise InputError(f"{file}: has format version {version}; upgrade ancd to use it")
    return has_tables


def open_database(file: Path, *, to_write: bool) -> sqlite3.Connection:
    """With a rollback journal, since a write-ahead log cannot be read by a user who may not write beside it.

    Even a reader asks to write, which SQLite grants if it may, so as to undo what a kill left half done.
    """
    address = f"{file.absolute().as_uri()}?mode={'rwc' if to_write else 'rw'}"
    connection = sqlite3.connect(address, _BUSY_SECONDS, uri=True)
    try:
        if not _check(connection, file):
            if not to_write:
                raise InputError(f"{file}: holds nothing yet; try again when a run has gone for a moment")
            marks = f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {FORMAT_VERSION};"
            connection.executescript(f"BEGIN IMMEDIATE; {marks} {TABLES} COMMIT;")
    except BaseException:
        connection.close()
        raise
    return connection
