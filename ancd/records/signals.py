"""signals.wav: valid after every write, and never much longer than what is to be kept."""

import os
import shutil
import struct
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from ..arrays import Array

MAX_BYTES = 2**32 - 100
SLACK = 1.25  # the file is cut back when it is this many times too long
_HEADER_BYTES = 58
_COPIED_AT_ONCE = 8 << 20  # bytes, so that cutting back a large file holds nothing else up
_FLOAT = 3  # WAVE_FORMAT_IEEE_FLOAT


class SignalFile:
    """libsndfile writes a WAV's length only on closing, and cannot drop its start."""

    def __init__(self, file: Path, rate: int, channels: int, keep_frames: int) -> None:
        self._file, self._rate, self._channels = file, rate, channels
        self._frame_bytes = 4 * channels
        self.keep_frames = keep_frames
        self.frames = 0
        self.dropped = 0  # frames that were before the file's first
        self._draft = file.with_name(f".{file.name}.part")
        self._shorter: BinaryIO | None = None  # the draft, while it is being filled
        self._surplus = 0  # frames that it leaves out
        self._stream = file.open("x+b", buffering=0)
        self._stream.write(self._header(0))

    def _header(self, frames: int) -> bytes:
        size = frames * self._frame_bytes
        frame = self._frame_bytes
        form = struct.pack("<HHIIHHH", _FLOAT, self._channels, self._rate, self._rate * frame, frame, 32, 0)
        return (
            struct.pack("<4sI4s", b"RIFF", size + _HEADER_BYTES - 8, b"WAVE")
            + struct.pack("<4sI18s", b"fmt ", len(form), form)
            + struct.pack("<4sII", b"fact", 4, frames)
            + struct.pack("<4sI", b"data", size)
        )

    def append(self, values: Array) -> None:
        """After an OSError the file is as it was before."""
        data, number = values.astype("<f4").tobytes(), self._stream.fileno()
        end = _HEADER_BYTES + self.frames * self._frame_bytes
        try:
            while data:
                written = os.pwrite(number, data, end)
                data, end = data[written:], end + written
            os.pwrite(number, self._header(self.frames + len(values)), 0)
        except OSError:
            os.ftruncate(number, _HEADER_BYTES + self.frames * self._frame_bytes)
            raise
        self.frames += len(values)
        if self._shorter or self.frames > SLACK * self.keep_frames:
            self._cut_back()

    def has_room(self) -> bool:
        """For as much as is kept, and for the copy by which that is cut back."""
        size = min(self.keep_frames * self._frame_bytes, MAX_BYTES)
        return (
            shutil.disk_usage(self._file.parent).free > (1 + SLACK) * size - self.frames * self._frame_bytes
        )

    def begin_again(self, frame: int) -> None:
        """Empty, and with that frame of the run as its first."""
        self._drop_draft()
        os.pwrite(self._stream.fileno(), self._header(0), 0)
        os.ftruncate(self._stream.fileno(), _HEADER_BYTES)
        self.frames, self.dropped = 0, frame

    def _cut_back(self) -> None:
        """Copies a piece more of what is kept, and takes the copy once that has caught up."""
        try:
            if self._shorter is None:
                self._shorter, self._surplus = self._draft.open("w+b"), self.frames - self.keep_frames
                self._shorter.seek(_HEADER_BYTES)
            start = self._shorter.tell() + self._surplus * self._frame_bytes
            self._shorter.write(os.pread(self._stream.fileno(), _COPIED_AT_ONCE, start))
            frames = self.frames - self._surplus
            if self._shorter.tell() < _HEADER_BYTES + frames * self._frame_bytes:
                return
            self._shorter.seek(0)
            self._shorter.write(self._header(frames))
            self._shorter.close()
            self._draft.replace(self._file)
        except OSError:
            self._drop_draft()
            raise
        self._stream.close()
        self._stream, self._shorter = self._file.open("r+b", buffering=0), None
        self.frames, self.dropped = frames, self.dropped + self._surplus

    def _drop_draft(self) -> None:
        shorter, self._shorter = self._shorter, None
        self._draft.unlink(missing_ok=True)
        if shorter:
            with suppress(OSError):
                shorter.close()

    def close(self) -> None:
        try:
            self._drop_draft()
            while self.frames > self.keep_frames:
                self._cut_back()
        finally:
            self._stream.close()
