"""signals.wav."""

import numpy as np
import soundfile

from ancd.records import signals


def test_a_large_file_is_cut_back_a_piece_at_a_time_and_is_whole_all_along(tmp_path, monkeypatch):
    monkeypatch.setattr(signals, "_COPIED_AT_ONCE", 1001)
    file = signals.SignalFile(tmp_path / "signals.wav", 2000, 2, 1000)
    ramp, drafts = np.arange(10000.0).reshape(-1, 2), 0
    for end in range(20, 5001, 20):
        file.append(ramp[end - 20 : end])
        assert np.array_equal(soundfile.read(tmp_path / "signals.wav")[0], ramp[file.dropped : end])
        drafts += len(list(tmp_path.iterdir())) - 1
    file.close()
    assert drafts > 20 and len(list(tmp_path.iterdir())) == 1
    assert np.array_equal(soundfile.read(tmp_path / "signals.wav")[0], ramp[-1000:])
