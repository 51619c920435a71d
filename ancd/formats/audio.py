"""Sound files, by libsndfile."""

from pathlib import Path

import numpy as np

from ..acoustics.path import MAX_TAPS
from ..errors import InputError
from .contents import Contents, check_size

SUFFIXES = (".wav", ".flac", ".mp3", ".ogg", ".oga", ".opus", ".aiff", ".aif", ".aifc", ".caf", ".w64", ".au")


def read_audio(file: Path, channel: int | None) -> Contents:
    """All of a path. Of a recording just one `channel`, from 0, in as little memory as will hold it."""
    import soundfile

    with soundfile.SoundFile(file) as sound:
        check_size(sound.frames * sound.channels)
        if channel is None:
            if sound.frames > MAX_TAPS:
                raise InputError(f"has {sound.frames} samples; cut an impulse response to {MAX_TAPS}")
            samples = sound.read(always_2d=True)
        elif channel >= sound.channels:
            raise InputError(f"has no channel {channel + 1}; choose `mics` from 1 to {sound.channels}")
        else:
            samples, count = np.empty((sound.frames, 1), float if sound.frames < MAX_TAPS else np.float32), 0
            while len(block := sound.read(min(1 << 16, len(samples) - count), always_2d=True)):
                samples[count : count + len(block), 0] = block[:, channel]
                count += len(block)
            samples = samples[:count]
        return Contents({"data": samples} if samples.size else {}, sound.samplerate, is_sampled=True)
