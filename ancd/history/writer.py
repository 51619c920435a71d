"""Writes the history on a thread of its own, so that a slow or full disk never holds up the supervisor."""

import io
import queue
import sqlite3
import threading
from collections import deque
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

from ..arrays import Array
from ..errors import InputError
from ..storage import replacing
from .database import open_database
from .local_time import DAY
from .rows import FILE, SIGNALS_FOLDER
from .thinning import thin

MOST_CLIP_BYTES = 20_000_000  # of all clips together
_MOST_WAITING = 20_000  # rows and events that wait for room on the disk, which is days' worth
_RETRY_SECONDS = 10
_CLOSING_SECONDS = 1


@dataclass(frozen=True, eq=False)
class Clip:
    name: str
    rig: str
    start: float
    end: float
    rate: int
    channels: list[str]
    values: Array


Entry = tuple[str, tuple[str | float | None, ...]]  # a table, and a row of it


class Writer:
    def __init__(self, folder: Path, clock: Callable[[], float]) -> None:
        self.file, self._clock = folder / FILE, clock
        self.failure: str | None = None  # of the last try
        self._waiting: deque[Entry] = deque(maxlen=_MOST_WAITING)
        self._clips: deque[Clip] = deque(maxlen=2)
        self._unwritten: list[Entry] = []
        self._wake: queue.SimpleQueue[bool] = queue.SimpleQueue()  # False ends the thread
        self._thinned_at = 0.0
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def put(self, entry: Entry | Clip) -> None:
        if isinstance(entry, Clip):
            self._clips.append(entry)
        else:
            self._waiting.append(entry)
        if self._wake.empty():
            self._wake.put(True)

    def close(self) -> None:
        """A disk that hangs is not waited for."""
        self._wake.put(False)
        self._thread.join(_CLOSING_SECONDS)

    def _serve(self) -> None:
        goes_on = True
        while goes_on:
            with suppress(queue.Empty):
                goes_on = self._wake.get(timeout=_RETRY_SECONDS if self.failure else None)
            try:
                self._write()
                self.failure = None
            except (sqlite3.OperationalError, OSError, InputError) as error:
                self.failure = getattr(error, "strerror", None) or str(error).removeprefix(f"{self.file}: ")
                self.failure = f"it {self.failure}" if isinstance(error, InputError) else self.failure
            except sqlite3.Error:
                self.failure = "it is damaged; move it away, and ancd begins another"

    def _write(self) -> None:
        """The file is opened each time, so that it can be moved away while the service runs."""
        self._unwritten += [self._waiting.popleft() for _ in range(len(self._waiting))]
        del self._unwritten[:-_MOST_WAITING]
        with closing(open_database(self.file, to_write=True)) as database:
            with database:
                for table, row in self._unwritten:
                    database.execute(
                        f"INSERT OR REPLACE INTO {table} VALUES ({', '.join('?' * len(row))})", row
                    )
            self._unwritten = []
            while self._clips:
                self._write_clip(database, self._clips.popleft())
            if abs(self._clock() - self._thinned_at) > DAY:
                self._thinned_at = self._clock()
                thin(database, self._thinned_at)

    def _write_clip(self, database: sqlite3.Connection, clip: Clip) -> None:
        import soundfile

        folder, wave = self.file.with_name(SIGNALS_FOLDER), io.BytesIO()
        with soundfile.SoundFile(wave, "w", clip.rate, len(clip.channels), "FLOAT", format="WAV") as sound:
            sound.comment = f"Channels: {', '.join(clip.channels)}"
            sound.write(clip.values)
        total = size = len(wave.getvalue())
        with database:
            for name, older in database.execute(
                "SELECT file, bytes FROM clips ORDER BY start DESC"
            ).fetchall():
                if (total := total + older) > MOST_CLIP_BYTES:
                    (folder / Path(name).name).unlink(missing_ok=True)
                    database.execute("DELETE FROM clips WHERE file = ?", (name,))
            # Listed first, so that a kill cannot leave a file that is never removed.
            row = clip.name, clip.rig, clip.start, clip.end, size
            database.execute("INSERT OR REPLACE INTO clips VALUES (?, ?, ?, ?, ?)", row)
        folder.mkdir(exist_ok=True)
        with replacing(folder / clip.name) as stream:
            stream.write(wave.getvalue())
