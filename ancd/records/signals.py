"""signals.wav: valid after every write, and never much longer than what is to be kept."""

import os
import shutil
import struct
from pathlib import Path

from ..arrays import Array
from ..storage import replacing

MAX_BYTES = 2**32 - 100
SLACK = 1.25  # the file is cut back when it is this many times too long
_HEADER_BYTES = 58
_FLOAT = 3  # WAVE_FORMAT_IEEE_FLOAT


class SignalFile:
    """libsndfile writes a WAV's length only on closing, and cannot drop its start."""

    def __init__(self, file: Path, rate: int, channels: int, keep_frames: int) -> None:
        self._file, self._rate, self._channels = file, rate, channels
        self._frame_bytes = 4 * channels
        self.keep_frames = keep_frames
        self.frames = 0
        self.dropped = 0  # frames that were before the file's first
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
        if self.frames > SLACK * self.keep_frames:
            self._cut_back()

    def _cut_back(self) -> None:
        surplus = self.frames - self.keep_frames
        with replacing(self._file) as shorter:
            shorter.write(self._header(self.keep_frames))
            self._stream.seek(_HEADER_BYTES + surplus * self._frame_bytes)
            shutil.copyfileobj(self._stream, shorter)
        self._stream.close()
        self._stream = self._file.open("r+b", buffering=0)
        self.frames, self.dropped = self.keep_frames, self.dropped + surplus

    def close(self) -> None:
        try:
            if self.frames > self.keep_frames:
                self._cut_back()
        finally:
            self._stream.close()
