"""Text stays as it was written, however it was saved."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ancd.config.files import ConfigSource
from ancd.formats.text import read_text
from ancd.plugins.source import AlgorithmFile

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


@given(st.text("ab 01,\nöµ°\u2019\xa0€", max_size=20), st.sampled_from(ENCODINGS))
def test_text_reads_as_it_was_written(tmp_path_factory, text, encoding):
    file = tmp_path_factory.getbasetemp() / "text"
    file.write_bytes(f"# {text}".replace("\n", "\r\n").encode(encoding))
    assert read_text(file, 1000) == f"# {text}"


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        ("Bob\u2019s \u201cold\u201d duct\xa0A\u22121", "Bob\u2019s \u201cold\u201d duct\xa0A\u22121"),
        ('"a, \u201cb\u201d, \u22123"', "a, \u201cb\u201d, \u22123"),
        ("\u201cBob\u2019s duct\u201d\xa0# curled", "Bob\u2019s duct"),
    ],
)
def test_a_config_s_typeset_punctuation_is_read_and_its_values_are_kept(tmp_path, typed, name):
    text = f"name:\xa0{typed}\nsimulation:\xa0\n\xa0\xa0duct: {{reflection: [7e\u22121,\xa0\u22120.6]}}\n"
    (tmp_path / "a.yaml").write_text(text, encoding="utf-8")
    config = ConfigSource(tmp_path / "a.yaml").load()[0]
    assert (config.name, config.simulation.duct.reflection) == (name, [0.7, -0.6])


@pytest.mark.parametrize(
    ("source", "encoding", "sign"),
    [
        ("sign = '\u2212'\n", "utf-8", "\u2212"),
        ("# coding: koi8-r\nsign = '\u0436'\n", "koi8-r", "\u0436"),
        ("sign =\xa0\u22121\n", "utf-8", -1),
        ("sign = 'µ'\n", "cp1252", "µ"),
    ],
)
def test_python_reads_as_python_would_and_else_as_it_was_meant(tmp_path, source, encoding, sign):
    (tmp_path / "mine.py").write_bytes(source.encode(encoding))
    exec(AlgorithmFile.read("mine.py", tmp_path).text, names := {})
    assert names["sign"] == sign
