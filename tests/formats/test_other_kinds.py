"""Files from measuring programs, and what is no impulse response though it could pass for one."""

import struct
import warnings

import h5py
import numpy as np
import pytest
import pyuff
import soundfile
from numpy.testing import assert_allclose
from scipy import io, signal

import ancd
from ancd.config.files import ConfigSource
from ancd.experiment.loading import load_experiment
from ancd.formats.path_files import load_recording
from programs import write_config
from support import SECONDARY, db, through

TAPS = [0, 0, 0, 0.8, -0.4, 0.1, 0, 0]
GRIDS = {
    "fft": np.fft.rfftfreq(512, 1 / 2000),
    "hertz": np.arange(1, 1000.0),
    "octaves": np.geomspace(10, 990, 700),
}


def load(folder, text, name="s.txt", **options):
    (folder / name).write_text(text)
    return ancd.load_path(folder / name, **options)


def rew(start, normalised, values):
    head = (
        f"* Impulse Response data\n* IR is {'' if normalised else 'not '}normalised\n0.8 // Peak value "
        "before normalisation\n"
    )
    head += f"7 // Peak index\n{len(values)} // Response length\n2.5E-4 // Sample interval (seconds)\n"
    return head + f"{start} // Start time (seconds)\n* Data start\n" + "\n".join(map(str, values))


def test_rews_impulse_response_keeps_its_rate_its_start_and_its_gain(tmp_path):
    early = load(tmp_path, rew(-0.001, True, np.r_[np.zeros(4), TAPS] / 0.8))
    assert early.rate == 4000 and early.impulse_response() == pytest.approx(TAPS)
    assert load(tmp_path, rew(0.0005, False, TAPS).replace("0.", "0,")).impulse_response() == pytest.approx(
        [0, 0, *TAPS]
    )
    with pytest.warns(UserWarning, match="before time zero"):
        load(tmp_path, rew(-0.001, False, TAPS))
    with pytest.raises(ValueError, match="export it again"):
        load(tmp_path, rew(0, False, TAPS)[:-4])


def test_a_table_whose_times_begin_before_zero_is_no_later_for_it(tmp_path):
    rows = (f"{(i - 2) / 1000},{tap}" for i, tap in enumerate(TAPS))
    assert list(load(tmp_path, "\n".join(rows)).impulse_response()) == TAPS[2:]


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("* Freq(Hz), SPL(dB), Phase(degrees)", "{f} {db} {deg}"),
        ("", "{f}\t{db}\t{deg}"),
        ("Frequency [kHz];Magnitude;Phase [rad];Coherence", "{khz};{size};{rad};0.99"),
        ("f,real,imag", "{f},{z.real},{z.imag}"),
        ("", "{f} {z.real:e}{z.imag:+e}i"),
    ],
    ids=["rew", "bare", "radians", "parts", "complex"],
)
def test_a_frequency_response_becomes_its_path(tmp_path, grid, header, row):
    values = signal.freqz(SECONDARY, 1, GRIDS[grid], fs=2000)[1]
    rows = (
        row.format(
            f=f,
            khz=f / 1000,
            z=z,
            size=abs(z),
            db=20 * np.log10(abs(z)),
            deg=np.angle(z, True),
            rad=np.angle(z),
        )
        for f, z in zip(GRIDS[grid], values, strict=True)
    )
    path = load(tmp_path, "\n".join([header, *rows]))
    assert path.rate == 2000 and db(SECONDARY, path.impulse_response(512) - SECONDARY) > (
        30 if grid == "octaves" else 40
    )


def test_a_coarse_response_up_to_20_khz_keeps_a_long_delay(tmp_path):
    hertz = np.geomspace(20, 20000, 31)
    np.savez(tmp_path / "s.npz", f=hertz, H=-0.5 * np.exp(-2j * np.pi * hertz * 0.02))
    assert_allclose(
        ancd.load_path(tmp_path / "s.npz", rate=2000).impulse_response(60), -0.5 * np.eye(60)[40], atol=1e-3
    )


HERTZ = np.geomspace(20, 900, 40)
NO_PATHS = {
    "levels": ("freq level_dB\n" + "\n".join(f"{f} {70 - f / 100}" for f in HERTZ), "no phase"),
    "bare levels": ("\n".join(f"{f} {70 - f / 100}" for f in HERTZ), "no phase"),
    "levels each hertz": ("\n".join(f"{f} {70 - f / 100}" for f in range(500)), "no phase"),
    "zero phase": ("Hz dB deg\n" + "\n".join(f"{f} {70 - f / 100} 0" for f in HERTZ), "no phase"),
    "unnamed parts": ("\n".join(f"{f} {np.cos(f)} {np.sin(f)}" for f in HERTZ), "name its columns"),
    "no frequencies": ("\n".join(str(70 - f / 100) for f in HERTZ), "list of levels"),
    "complex": ("(1.5+0.1j)\n(0.2-1.2j)\n(-1+0.3j)", "complex.*probably a frequency response"),
    "step response": ("\n".join(map(str, 1 - 0.8 ** np.arange(60) * np.cos(np.arange(60)))), "step response"),
    "decay in dB": ("time,level dB\n0,0\n0.001,-3\n0.002,-9\n0.003,-20", "no impulse response"),
    "recording": ("\n".join(map(str, np.random.default_rng(0).standard_normal(5000))), "a recording"),
}


@pytest.mark.parametrize("kind", NO_PATHS)
def test_what_is_no_impulse_response_is_refused_by_name(tmp_path, kind):
    with pytest.raises(ValueError, match=NO_PATHS[kind][1]):
        load(tmp_path, NO_PATHS[kind][0])


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def matlab_object(name, kind):
    """As MATLAB writes one: opaque, with a handle of six numbers."""
    handle = [element(6, struct.pack("<II", 13, 0)), element(5, struct.pack("<ii", 6, 1)), element(1, b"")]
    handle = element(14, b"".join(handle) + element(6, struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1)))
    words = b"".join(element(1, word) for word in (name, b"MCOS", kind))
    return element(14, element(6, struct.pack("<II", 17, 0)) + words + handle)


def test_a_matlab_object_is_passed_over_or_refused_by_name(tmp_path):
    file = tmp_path / "s.mat"
    for arrays in ({"h": TAPS}, {"fs": 2000}):
        io.savemat(file, arrays)
        file.write_bytes(file.read_bytes() + matlab_object(b"sys", b"tf"))
        if "h" in arrays:
            assert list(ancd.load_path(file).impulse_response()) == TAPS
        with pytest.raises(ValueError, match="sys is a MATLAB tf object.*save its arrays"):
            ancd.load_path(file, variable="sys" if "h" in arrays else None)
    with h5py.File(file, "w") as archive:
        archive["sys"] = np.array([[0xDD000000, 2, 1, 1, 1, 1]], np.uint32)
        archive["sys"].attrs.update({"MATLAB_class": np.bytes_(b"ss"), "MATLAB_object_decode": 3})
    with pytest.raises(ValueError, match="sys is a MATLAB ss object"):
        ancd.load_path(file)


def test_models_with_a_common_affix_and_sections_are_read_and_the_advice_works(tmp_path):
    file, designs = tmp_path / "s.mat", {"p": signal.butter(2, 0.2), "s": signal.butter(4, 0.4)}
    expected = signal.lfilter(*designs["s"], np.eye(64)[0])
    spaces = {key: dict(zip("ABCD", signal.tf2ss(*design), strict=True)) for key, design in designs.items()}
    for contents in (
        {f"{name}s": array for name, array in spaces["s"].items()},
        {f"plant_{name.lower()}": array for name, array in spaces["s"].items()},
        dict(zip(("num_s", "den_s"), designs["s"], strict=True)),
        {"sos": signal.tf2sos(*designs["s"])},
    ):
        io.savemat(file, contents)
        assert_allclose(ancd.load_path(file).impulse_response(64), expected, atol=1e-9)
    io.savemat(file, {name + key: array for key, space in spaces.items() for name, array in space.items()})
    with pytest.raises(ValueError, match="set `variable` to one of Ap, As"):
        ancd.load_path(file)
    assert_allclose(ancd.load_path(file, variable="As").impulse_response(64), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("mark", "point", "columns"), [("\t", ",", "No"), ("\t", ".", "One"), (",", ".", "Multi")]
)
def test_labview(tmp_path, mark, point, columns):
    def row(time, first, second):
        return {
            "No": ["", first, second],
            "One": [time, first, second],
            "Multi": [time, first, time, second],
        }[columns]

    lines = [
        ["LabVIEW Measurement", ""],
        ["Separator", "Tab"],
        ["Decimal_Separator", "."],
        ["X_Columns", columns],
    ]
    lines += [["***End_of_Header***", ""], ["", ""], ["Channels", 2, *[""] * (2 + (columns == "Multi"))]]
    lines += [
        ["Delta_X", 2.5e-4, 2.5e-4, ""],
        ["***End_of_Header***"],
        [*row("X_Value", "Near", "Far"), "Comment"],
    ]
    lines[-1][0] = "X_Value"
    lines += [row(i / 4000, tap, -tap) for i, tap in enumerate(TAPS)]
    text = "".join(mark.join(map(str, line)) + "\n" for line in lines).replace(".", point)
    path = load(tmp_path, text, "s.lvm")
    assert path.rate == 4000 and path.impulse_response()[:, :, 0].T.tolist() == [TAPS, [-tap for tap in TAPS]]
    assert list(load(tmp_path, text, "s.lvm", variable="Near").impulse_response()) == TAPS


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("function", [1, 4], ids=["time", "frequency"])
def test_uff(tmp_path, binary, function):
    x, data = (
        (np.arange(8) / 2000, np.array(TAPS, float))
        if function == 1
        else (np.arange(33) * 31.25, np.fft.rfft(TAPS, 64))
    )
    places = {f"{end}_{key}": 1 for end in ("rsp", "ref") for key in ("node", "dir")}
    kinds = {
        "abscissa_spec_data_type": 17 + (function == 4),
        "ordinate_spec_data_type": 0,
        "orddenom_spec_data_type": 0,
    }
    record = {
        "type": 58,
        "binary": binary,
        "func_type": function,
        "x": x,
        "data": data,
        "abscissa_spacing": 1,
    }
    pyuff.UFF(str(tmp_path / "s.uff")).write_sets(record | places | kinds, "add")
    path = ancd.load_path(tmp_path / "s.uff")
    assert path.rate == 2000 and path.impulse_response(8) == pytest.approx(TAPS, abs=1e-5)


@pytest.mark.parametrize("suffix", ["mp3", "ogg", "aiff"])
def test_compressed_and_other_sound_files(tmp_path, suffix):
    soundfile.write(tmp_path / f"fan.{suffix}", 0.3 * np.sin(np.pi / 20 * np.arange(16000)), 8000)
    found, stated = load_recording(tmp_path / f"fan.{suffix}", 2000)
    spectrum = np.abs(np.fft.rfft(found[1000:3000])) / 1000
    assert (stated, np.argmax(spectrum)) == (8000, 200) and spectrum.max() == pytest.approx(0.3, rel=0.1)


def experiment(folder, config):
    return load_experiment(ConfigSource(write_config(folder, config)))


def test_mics_and_speakers_pick_from_a_larger_set(tmp_path):
    cube = np.random.default_rng(0).standard_normal((40, 12, 10))
    np.save(tmp_path / "s.npy", cube)
    paths = {"primary": {"file": "s.npy", "mics": [1, 11], "speakers": 10}, "secondary": "s.npy"}
    with pytest.raises(ValueError, match="pick `mics` and `speakers`"):
        experiment(tmp_path, {"simulation": {"paths": paths}})
    paths["secondary"] = {"file": "s.npy", "mics": [1, 11], "speakers": [2]}
    assert np.array_equal(
        experiment(tmp_path, {"simulation": {"paths": paths}}).true_paths.secondary,
        cube[:, [0, 10]][:, :, [1]],
    )
    with pytest.raises(ValueError, match="choose from 1 to 12"):
        ancd.load_path(tmp_path / "s.npy", mics=[13])


def test_keys_and_words_may_be_in_any_letter_case_but_names_keep_theirs(tmp_path):
    text = (
        "Name: Rig\nSimulation:\nnoise: {Kind: Band}\nmodel: Identify\ncontroller: "
        "{algorithm: FxLMS, taps: Auto}"
    )
    config = experiment(tmp_path, text).config
    assert (config.name, config.noise.kind, config.model, config.controller.algorithm) == (
        "Rig",
        "band",
        "identify",
        "fxlms",
    )


def test_limits_go_by_the_numbers_and_a_constant_is_no_noise(tmp_path):
    np.savez_compressed(tmp_path / "huge.npz", np.zeros(65_000_000, np.int8))
    with pytest.raises(ValueError, match="65000000 numbers"):
        ancd.load_path(tmp_path / "huge.npz")
    np.save(tmp_path / "constant.npy", np.full(999, 0.1))
    with pytest.raises(ValueError, match="constant"):
        experiment(tmp_path, {"simulation": {}, "noise": {"file": "constant.npy"}})


@pytest.mark.parametrize("name", ["fan.wav", "fan.txt", "row.txt"])
def test_long_recordings_are_read_in_pieces_and_whole(tmp_path, name):
    values = np.round(np.random.default_rng(0).uniform(-0.5, 0.5, 3_000_000 if "wav" in name else 200_000), 4)
    if "wav" in name:
        soundfile.write(tmp_path / name, values, 48000, "FLOAT")
    else:
        (tmp_path / name).write_text(
            "# fs = 48000\n" + ("\n" if "fan" in name else ", ").join(map(str, values))
        )
    found, _ = load_recording(tmp_path / name, 2000)
    lowpass = signal.firwin(48 * 24 + 1, 1 / 24, window=("kaiser", 8))
    assert_allclose(
        found - found.mean(),
        (whole := signal.resample_poly(values, 1, 24, window=lowpass)) - whole.mean(),
        atol=1e-3,
    )


def test_a_slip_far_into_a_long_table_is_named_by_its_line(tmp_path):
    with pytest.raises(ValueError, match="line 90001 has 2 numbers"):
        load(tmp_path, "0.125\n" * 90000 + "0.5 1\n" + "0.125\n" * 9000)


def test_identify_falls_back_on_an_impulse_response_for_a_room_and_warns_of_a_poor_fit():
    rng = np.random.default_rng(0)
    room, (u, noise) = (
        rng.standard_normal(900) * np.exp(-np.arange(900) / 250) / 10,
        rng.standard_normal((2, 30000)),
    )
    with warnings.catch_warnings(action="error"):
        model = ancd.identify(u, through(room, u) + 0.01 * noise)
    assert db(room, model.impulse_response(900) - room) > 40
    with pytest.warns(UserWarning, match="explains only"):
        ancd.identify(u[:4000], noise[:4000])
