"""What a file states beside its numbers is used, or said to be passed over."""

import warnings

import h5py
import numpy as np
import pytest
import pyuff
import soundfile
from numpy.testing import assert_allclose
from scipy import io, signal

import ancd
from ancd.formats.path_files import load_recording

H = np.array([0, 0, 0, 0, 0, 0, 0.8, -0.4, 0.15, -0.05, 0, 0])
LATE, EARLY = np.r_[np.zeros(16), H], H[4:]  # by 2 ms and by 0.5 ms, at 8000 Hz


def loaded(file, **options):
    """The path, and its notes as one text."""
    with warnings.catch_warnings(record=True, action="always") as notes:
        path = ancd.load_path(file, **options)
    return path, "\n".join(str(note.message) for note in notes)


def written(folder, text, name="s.csv"):
    (folder / name).write_text(text)
    return folder / name


def rows(form, first=0):
    return "\n".join(form.format(i=i, t=i / 8000, ms=i / 8, h=h, mv=1000 * h) for i, h in enumerate(H, first))


TEXTS = [
    ("X,CH1,Start,Increment,\nSequence,Volt,-5e-04,1.25e-04,\n" + rows("{i},{h},"), EARLY, ""),
    ("CH1;X;Start;Increment\nmV;Sequence;2e-3;1,25e-4\n" + rows("{mv};{i}"), LATE, ""),
    (",Increment,Start,CH1,X\n,1.25e-4,2e-3,Volt,Sequence\n" + rows(",,,{h},{i}"), LATE, ""),
    ("Time,Channel A\n(ms),(mV)\n\n" + rows("{ms},{mv}"), H, ""),
    ("t [s]\tp [mPa]\n" + rows("{t}\t{mv}"), H, ""),
    ("time_ms,h_mV\n" + rows("{ms},{mv}"), H, ""),
    ("Sample Interval,1.25e-4\nVertical Units,mV\n" + rows("{mv}"), H, ""),
    ("# dt = 125 us, t0 = 2 ms\n" + rows("{h}"), LATE, ""),
    ("Sample rate (kHz): 8\nPre-trigger: 4 samples\n" + rows("{h}"), EARLY, ""),
    ("Sampling frequency: 8,000 Hz\nStart time: 12:30:05\nStart: 2024-05-01\n" + rows("{h}"), H, ""),
    ("# recorded at a sample rate of 8 kS/s\n" + rows("{h}"), H, ""),
    (rows("{t},{h}", 16), LATE, ""),
    ("# fs 8000\n" + rows("{i},{h}", -4), EARLY, ""),
    ("# fs 8000\n" + rows("{ms},{h}"), H, ""),
    (rows("{t},{h}", 1), H, "numbered from 1"),
    (rows("{t},{h}", 800000), H, "start at 100 s was passed over"),
    ("# fs = 4000\n" + rows("{t},{h}"), H, "4000 Hz was passed over"),
    ("# fs = 8000, delay = 2 ms\n" + rows("{h}"), LATE, "was put before"),
    ("# fs = 8000, estimated delay = 0.75 ms\n" + rows("{h}"), H, "hold it already"),
    ("# fs = 8000\n# scale factor: 0.5\n" + rows("{h}"), H, "was passed over"),
    ("# fs = 8000, 2 channels\n" + rows("{h}"), H, "read as one"),
    ("# fs=8000 t0=0.002\n" + rows("{h}"), LATE, ""),
    ("# t0=0.002 samples=12 gain=3 dB dt=1.25e-4\n" + rows("{h}"), LATE, ""),
    ("# fs 8000 Hz start 2 ms\n" + rows("{h}"), LATE, ""),
    ("# Sampled at 8000 Hz\n# Start time: 00:00:00.002\n" + rows("{h}"), LATE, ""),
    ("# fs = 8000\n# Window start: 0.002\n# Sweep start: 20 Hz\n" + rows("{h}"), H, "`Window start`"),
    ("# Original sample rate: 48000\n# Sample rate: 8000\n" + rows("{h}"), H, "48000 was passed over"),
    ("# fs = 8000\n# Decimation: 6\n" + rows("{h}"), H, "`Decimation` of 6 was passed over"),
    ("TIME_MS,VOLTAGE_MV\n" + rows("{ms},{mv}"), H, ""),
    ("Time (s),CH1 (mVpk)\n" + rows("{t},{mv}"), H, ""),
    ("Time (s),p (mbar)\n" + rows("{t},{h}"), 100 * H, ""),
    ("Time (s),Value,Unit\n" + rows("{t},{mv},mV"), H, ""),
    ("# fs = 8000\n# Values in mV\n" + rows("{mv}"), H, ""),
    ("# Unit under test: duct\n# fs = 8000\n# Range: 200 mV\n" + rows("{h}"), H, ""),
    ("Time (s),Value,Unit\n" + rows("{t},{h},mV").replace("mV", "V", 1), H, "as they differ"),
    ("Time (s),Value,Unit\n" + rows("{t},{h},psi"), H, "`psi` was passed over"),
    ("Time (s),p (psi)\n" + rows("{t},{h}"), H, "`psi` was passed over"),
    ("Time,p\nms,psi\n" + rows("{ms},{h}"), H, "`psi` was passed over"),
    ("# fs = 8000\n# Unit: psi\n" + rows("{h}"), H, "`psi` was passed over"),
    ("# fs = 8000\n# as read from the meter, millivolts\n" + rows("{h}"), H, "`millivolts` was passed over"),
    ("time,mV at the microphone\n" + rows("{t},{h}"), H, "`mV` was passed over"),
    ("time_ms,h_mV\nabout 0,0\n" + rows("{ms},{mv}", 1), H, "line 2 ('about 0,0') was passed over"),
]


@pytest.mark.parametrize(("text", "expected", "note"), TEXTS, ids=range(len(TEXTS)))
def test_a_header_and_a_time_column(tmp_path, text, expected, note):
    path, notes = loaded(written(tmp_path, text))
    assert path.rate == 8000 and note in notes and bool(notes) == bool(note)
    assert_allclose(path.impulse_response(), expected, atol=1e-12)


def test_what_may_be_a_rate_or_a_stimulus_gets_a_note(tmp_path):
    assert "`8 kHz` was passed over" in loaded(written(tmp_path, "# Duct at 8 kHz\n" + rows("{h}")))[1]
    assert "what was played" in loaded(written(tmp_path, "t,Input,Output\n" + rows("{t},{h},{h}")))[1]


GRIDS = {
    "fft": np.arange(257) * 15.625,
    "even": np.arange(10, 4000.0, 10),
    "log": np.geomspace(10, 4000, 400),
}


def spectrum(folder, grid, delay, header="level_dB,phase_deg", sign=1, above="", level=0):
    """H, later by `delay` samples."""
    hertz = GRIDS[grid]
    values = signal.freqz(H, 1, hertz, fs=8000)[1] * np.exp(-2j * np.pi * hertz * delay / 8000)
    table = np.c_[hertz, level + 20 * np.log10(abs(values)), sign * np.angle(values, True)]
    np.savetxt(folder / "s.csv", table, delimiter=",", header=f"{above}\nfreq_Hz,{header}")
    return loaded(folder / "s.csv")


@pytest.mark.parametrize("grid", GRIDS)
def test_a_frequency_response_before_time_zero_gets_a_note(tmp_path, grid):
    assert "before time zero" in spectrum(tmp_path, grid, -7)[1]
    assert "opposite sign" in spectrum(tmp_path, grid, 16, sign=-1)[1]
    assert not any(spectrum(tmp_path, grid, delay)[1] for delay in (-6, 16.5, 300))


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize(
    ("options", "note"),
    [
        ({"delay": 16, "header": "level_dB,Phase lag (deg)", "sign": -1}, ""),
        ({"delay": 16, "header": "level_dB,phase_lag_deg"}, "is read as a phase"),
        ({"delay": -8, "above": "Delay: 3 ms"}, "was put before"),
        ({"delay": 16, "header": "Level (dBmV),phase_deg", "level": 60}, ""),
        ({"delay": 16, "header": "Level (dB re 10 mPa),phase_deg", "level": 40}, ""),
    ],
    ids=["lag", "signed lag", "delay taken out", "dBmV", "dB re"],
)
def test_a_frequency_responses_lag_delay_and_unit_are_used(tmp_path, grid, options, note):
    path, notes = spectrum(tmp_path, grid, **options)
    assert note in notes and bool(notes) == bool(note)
    assert_allclose(path.impulse_response(len(LATE)), LATE, atol=0.005)


def test_a_column_is_found_by_its_name_without_its_unit(tmp_path):
    file = written(tmp_path, "Time,Near,Far\n(ms),(V),(mV)\n" + rows("{ms},{h},{mv}"))
    assert_allclose(ancd.load_path(file, variable="Far").impulse_response(), H)


@pytest.mark.parametrize("form", ["{h}", "{t}\t{h}"])
def test_channels_on_alternate_lines(tmp_path, form):
    lines = [form.format(t=i / 8000, h=gain * h) for i, h in enumerate(H) for gain in (1, -0.5)]
    head = "take.txt   2 channels (stereo)\nThe channels are on alternate lines.\nSample Rate: 8000 Hz.\n\n"
    path = ancd.load_path(written(tmp_path, head + "\n".join(lines)))
    assert path.rate == 8000
    assert_allclose(path.impulse_response()[:, :, 0], np.outer(H, [1, -0.5]))


@pytest.mark.parametrize(
    "save", [np.savez, lambda file, **arrays: io.savemat(file, arrays)], ids=["npz", "mat"]
)
@pytest.mark.parametrize(
    ("arrays", "expected", "note"),
    [
        ({"h": H, "sample_rate": 8000, "delay_samples": 16}, LATE, ""),
        ({"h": H, "fs_kHz": 8, "delay_ms": 2, "delay_samples": 16}, LATE, ""),
        ({"h": 1000 * H, "dt": 1.25e-4, "t0": -5e-4, "unit": "mV"}, EARLY, ""),
        ({"h_mV": 1000 * H, "SampleRate": 8000}, H, ""),
        ({"h": H, "fs": 8000, "unit": "psi"}, H, "`psi` was passed over"),
        ({"H_mV": 1000 * np.fft.rfft(H), "f": np.arange(7) * 8000 / 12}, H, ""),
        ({"h": H, "fs": 8000, "delay": 6}, H, "hold it already"),
        ({"h": H, "fs": 8000, "delay": 0.002}, H, "unit is not clear"),
        ({"h": H, "fs": 8000, "axes": "mic tap"}, H, "`axes` gives"),
        ({"H": np.fft.fft(H), "f": np.arange(12) * 8000 / 12, "fs": 8000}, H, ""),
    ],
)
def test_variables_beside_the_response(tmp_path, save, arrays, expected, note):
    file = tmp_path / ("s.npz" if save is np.savez else "s.mat")
    save(file, **arrays)
    path, notes = loaded(file)
    assert path.rate == 8000 and note in notes and bool(notes) == bool(note)
    assert_allclose(path.impulse_response(len(expected)), expected, atol=1e-9)


def test_a_level_with_no_phase_is_passed_over_and_a_channel_can_be_named(tmp_path):
    hertz, values = np.fft.rfftfreq(64, 1 / 8000), np.fft.rfft(H, 64)
    level, phase = 20 * np.log10(abs(values)), np.angle(values, True)
    names = "Frequency (Hz),Ch 1 Magnitude (dB),Ch 2 Magnitude (dB),Ch 3 Magnitude (dB),"
    names += "Ch 3 Phase (deg),Ch 2 Phase (deg)"
    table = np.c_[hertz, 0 * level, level, level + 20, phase + 180, phase]
    np.savetxt(tmp_path / "s.csv", table, delimiter=",", header=f"Start: 0 Hz\n{names}")
    path, notes = loaded(tmp_path / "s.csv")
    assert "Ch 1 Magnitude" in notes
    assert_allclose(path.impulse_response(12)[:, :, 0], np.outer(H, [1, -10]), atol=1e-9)
    assert_allclose(loaded(tmp_path / "s.csv", variable="Ch 3")[0].impulse_response(12), -10 * H, atol=1e-9)


SHAPES = {
    "positive taps": (np.r_[np.zeros(10), 1, 0.5, 0.2], False),
    "low-pass": (signal.firwin(31, 0.02), False),
    "whole numbers": (np.round(150 * np.hamming(41)), False),
    "late moving average": (np.r_[np.zeros(30), np.ones(60)], True),
    "decay that is cut short": (np.r_[0, 0.995 ** np.arange(99)], True),
    "hardly any decay": (np.random.default_rng(0).standard_normal(4096) * np.linspace(1, 0.4, 4096), True),
}


@pytest.mark.parametrize("counted", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_no_filter_is_refused_for_its_shape(tmp_path, shape, counted):
    taps, is_doubtful = SHAPES[shape]
    np.savetxt(tmp_path / "s.txt", np.c_[np.arange(len(taps)), taps] if counted else taps)
    path, notes = loaded(tmp_path / "s.txt")
    assert_allclose(path.impulse_response(), taps)
    assert bool(notes) == is_doubtful


def test_what_is_surely_no_impulse_response_is_taken_if_the_user_insists(tmp_path):
    np.save(tmp_path / "s.npy", 1 - 0.7 ** np.arange(90))
    with pytest.raises(ValueError, match="step response.*set `axes`"):
        ancd.load_path(tmp_path / "s.npy")
    assert "step response" in loaded(tmp_path / "s.npy", axes=["tap"])[1]


def save_uff(file, *functions):
    for x, data, more in functions:
        is_spectrum = np.iscomplexobj(data)
        record = {"type": 58, "binary": 0, "func_type": 4 if is_spectrum else 1, "x": x, "data": data}
        record |= {f"{end}_{key}": 1 for end in ("rsp", "ref") for key in ("node", "dir")}
        record |= {"abscissa_spacing": 1, "abscissa_spec_data_type": 17 + is_spectrum}
        record |= {"ordinate_spec_data_type": 0, "orddenom_spec_data_type": 0}
        pyuff.UFF(str(file)).write_sets(record | more, "add")
    return file


@pytest.mark.parametrize("mics", [(7,), (7, 3)])
@pytest.mark.parametrize("in_time", [True, False])
def test_uff_functions_are_placed_by_their_nodes(tmp_path, in_time, mics):
    x, data = (np.arange(12) / 8000, H) if in_time else (np.arange(17) * 250.0, np.fft.rfft(H, 32))
    functions = [
        (x, (mic + 10 * ref) * data, {"rsp_node": mic, "ref_node": ref}) for ref in (2, 1) for mic in mics
    ]
    response = ancd.load_path(save_uff(tmp_path / "s.uff", *functions)).impulse_response(12)
    assert_allclose(response[6], 0.8 * np.add.outer(sorted(mics), [10, 20]), rtol=1e-5)


def test_a_uff_files_response_is_the_path_and_its_noise_the_recording(tmp_path):
    noise = np.random.default_rng(0).standard_normal(256)
    file = save_uff(
        tmp_path / "s.uff",
        (np.arange(256) / 8000, noise, {}),
        (np.arange(17) * 250.0, np.fft.rfft(H, 32), {}),
    )
    path, notes = loaded(file)
    assert "1 time record passed over" in notes
    assert_allclose(path.impulse_response(12), H, atol=1e-5)
    assert_allclose(load_recording(file, 8000)[0], noise - np.median(noise), atol=1e-5)


def test_a_uff_records_start_and_units(tmp_path):
    units = {"abscissa_axis_units_lab": "ms", "ordinate_axis_units_lab": "mV"}
    path = ancd.load_path(save_uff(tmp_path / "s.uff", (2 + np.arange(12) / 8, 1000 * H, units)))
    assert path.rate == 8000
    assert_allclose(path.impulse_response(), LATE, atol=1e-5)


@pytest.mark.parametrize(
    ("rate", "columns"),
    [(1024, "No"), (44100, "No"), (48000, "No"), (2000, "One"), (51200, "One"), (1700, "One")],
)
def test_labviews_start_unit_and_rate_of_six_decimals(tmp_path, rate, columns):
    head = f"LabVIEW Measurement\t\nSeparator\tTab\nX_Columns\t{columns}\n***End_of_Header***\t\n"
    head += "\t\nChannels\t1\t\n"
    head += (
        f"Y_Unit_Label\tmV\t\nX0\t{-4 / rate:.12E}\t\nDelta_X\t{1 / rate:.6f}\t\n***End_of_Header***\t\t\n"
    )
    lines = (
        f"{f'{i / rate:.6f}' * (columns == 'One')}\t{1000 * h}\n"
        for i, h in enumerate(np.r_[H, [0] * 400], -4)
    )
    path = ancd.load_path(written(tmp_path, head + "X_Value\th\tComment\n" + "".join(lines), "s.lvm"))
    assert path.rate == rate
    assert_allclose(path.impulse_response(8), EARLY, atol=1e-9)


def test_cells_and_arrays_of_structs_in_a_version_73_file(tmp_path):
    with h5py.File(tmp_path / "s.mat", "w") as archive:

        def references(name, *arrays):
            items = [
                archive.create_dataset(f"#refs#/{name}{i}", data=np.c_[each]).ref
                for i, each in enumerate(arrays)
            ]
            return archive.create_dataset(name, data=np.array([items], h5py.ref_dtype).T)

        references("num", [0, 0.5]).attrs["MATLAB_class"] = np.bytes_(b"cell")
        references("den", [1, -0.5]).attrs["MATLAB_class"] = np.bytes_(b"cell")
        references("rig/h", H, LATE)
        references("rig/fs", [2000], [8000])
    assert_allclose(loaded(tmp_path / "s.mat")[0].impulse_response(4), [0, 0.5, 0.25, 0.125])
    second = ancd.load_path(tmp_path / "s.mat", variable="rig(2).h")
    assert second.rate == 8000 and list(second.impulse_response()) == list(LATE)


def test_fixed_point_taps_stay_unscaled_with_a_note(tmp_path):
    counts = np.round(32768 * H).astype(np.int16)
    io.savemat(tmp_path / "s.mat", {"h": counts})
    np.save(tmp_path / "s.npy", counts)
    for file in (tmp_path / "s.mat", tmp_path / "s.npy", written(tmp_path, "\n".join(map(str, counts)))):
        path, notes = loaded(file)
        assert list(path.impulse_response()) == list(counts) and "whole numbers up to 26214" in notes
    np.save(tmp_path / "textbook.npy", [0, 1, 2, -1, 0])
    assert not loaded(tmp_path / "textbook.npy")[1]


def lvm_segment(name="h", unit="V", step=0.000125):
    head = f"\t\nChannels\t1\t\nY_Unit_Label\t{unit}\t\nDelta_X\t{step}\t\n***End_of_Header***\t\t\n"
    return f"{head}X_Value\t{name}\tComment\n" + "".join(f"\t{tap}\n" for tap in H)


@pytest.mark.parametrize("other", [{}, {"name": "g"}, {"unit": "mV"}, {"step": 0.00025}], ids=str)
def test_only_alike_segments_of_labview_are_joined(tmp_path, other):
    head = "LabVIEW Measurement\t\nSeparator\tTab\nX_Columns\tNo\n***End_of_Header***\t\n"
    file = written(tmp_path, head + lvm_segment() + lvm_segment(**other), "s.lvm")
    if other:
        with pytest.raises(ValueError, match=f"segment 2 has other {next(iter(other))}s"):
            ancd.load_path(file)
    else:
        assert list(ancd.load_path(file).impulse_response(24)) == [*H, *H]


def test_a_uff_record_that_is_cut_short_is_refused(tmp_path):
    file = save_uff(tmp_path / "s.uff", (np.arange(12) / 8000, H, {}))
    *lines, _, end = file.read_text().splitlines(keepends=True)
    file.write_text("".join(lines) + end)
    with pytest.raises(ValueError, match="where its header says 12"):
        ancd.load_path(file)


@pytest.mark.parametrize("silence", [0.02, 1])
def test_a_second_of_silence_before_a_response_gets_a_note(tmp_path, silence):
    soundfile.write(tmp_path / "s.wav", np.r_[np.zeros(round(8000 * silence)), H], 8000, "FLOAT")
    assert ("arrives only after 1.001 s" in loaded(tmp_path / "s.wav")[1]) == (silence == 1)


def test_the_ita_toolbox_s_files_are_read_with_their_scale(tmp_path):
    fields = {"data": np.c_[H, -H] / 4, "dataFactor": 4.0, "samplingRate": 8000, "domain": "time"}
    others = {"channelCoordinates": {"cart": np.ones((2, 3))}, "dimensions": 2}
    io.savemat(tmp_path / "s.ita", {"ITA_TOOLBOX_AUDIO_OBJECT": fields | others}, appendmat=False)
    path = ancd.load_path(tmp_path / "s.ita")
    assert path.rate == 8000 and np.allclose(path.impulse_response(12)[:, :, 0], np.c_[H, -H])
