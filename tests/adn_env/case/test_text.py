import tomllib
import warnings

import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st

from adn_env import CaseError, CaseWarning
from adn_env.case.text import assumed_encoding, read_text, read_toml

STUDY = 'cases = ["ieee33"]  # it\'s "small"\nshift = -1\nfast = true\n[policies]\nmine = "mpc(alpha=0.8)"\n'
HABITS = {
    "utf-8 mark": STUDY.encode("utf-8-sig"),
    "utf-16": STUDY.replace("\n", "\r\n").encode("utf-16"),
    "old mac lines": STUDY.replace("\n", "\r").encode(),
    "smart quotes": STUDY.replace('["', "[\u201c").replace('"]', "\u201d]").encode(),
    "one smart quote": STUDY.replace('"mpc', "\u201empc").encode(),
    "smart apostrophes": STUDY.replace('"ieee33"', "\u2018ieee33\u2019").encode(),
    "non-breaking spaces": STUDY.replace(" ", "\u00a0").encode(),
    "zero-width spaces": STUDY.replace("\n", "\u200b\n").encode(),
    "minus sign": STUDY.replace("-1", "\u22121").encode(),
    "python's truth": STUDY.replace("true", "True").encode(),
    "copied with its fence": f"```toml\n{STUDY}```\n".encode(),
}


def toml_file(tmp_path, content):
    path = tmp_path / "study.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize("habit", HABITS)
def test_toml_as_editors_save_it(tmp_path, habit):
    assert read_toml(toml_file(tmp_path, HABITS[habit])) == tomllib.loads(STUDY)


@pytest.mark.parametrize("path", [r"C:\Users\me\new", r"\\server\share\runs", r"D:\data\2024"])
def test_a_windows_path_that_is_not_valid_toml_is_read_as_typed(tmp_path, path):
    assert read_toml(toml_file(tmp_path, f'case = "{path}"')) == {"case": path}


def test_a_windows_path_that_is_valid_toml_is_not_read_as_escapes(tmp_path):
    (tmp_path / "runs" / "new").mkdir(parents=True)
    with pytest.warns(CaseWarning, match="line 2.*Windows path"):
        values = read_toml(toml_file(tmp_path, "\n" + r"""cases = ["runs\new", 'runs\new', "runs\\new"]"""))
    assert [tmp_path / case for case in values["cases"]] == [tmp_path / "runs" / "new"] * 3


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("rate = 0,5", "decimal point"),
        ("rate = .5", "digit on each side"),
        ("algo = ppo", "double quotes"),
        ("seeds = 0-9", "double quotes"),
        ("algo: 1", "no colon"),
        ("// remark", "comment with #"),
        ('case = "runs\\"', "backslash before the closing quote"),
        ("steps = 2", "given twice"),
    ],
)
def test_a_toml_error_says_what_to_change(tmp_path, line, advice):
    with pytest.raises(CaseError, match=f"study.toml: .*line 2.*{advice}"):
        read_toml(toml_file(tmp_path, f"steps = 1\n{line}\nlast = 1\n"))


AWKWARD_TEXT = st.text("a \"'\\#=\n\tTrue\u201c\u201d\u2019\u00a0\u2013", max_size=12)


@pytest.mark.filterwarnings("ignore:.*the file is empty")
@given(st.dictionaries(AWKWARD_TEXT, AWKWARD_TEXT | st.lists(AWKWARD_TEXT, max_size=2), max_size=3), st.booleans())
def test_valid_toml_keeps_its_meaning(tmp_path_factory, values, multiline):
    path = toml_file(tmp_path_factory.mktemp("toml"), tomli_w.dumps(values, multiline_strings=multiline))
    assert read_toml(path, holds_paths=False) == values


@pytest.mark.parametrize(("encoding", "name"), [("cp1250", "Łódź"), ("cp1251", "Бригада"), ("gbk", "抢修队")])
@pytest.mark.parametrize("saved_as", [None, "utf-8", "utf-8-sig", "utf-16"])
def test_an_assumed_encoding_reads_its_files_and_spares_unicode(tmp_path, encoding, name, saved_as):
    (tmp_path / "a.csv").write_bytes(name.encode(saved_as or encoding))
    with warnings.catch_warnings(action="error"), assumed_encoding(encoding):
        assert read_text(tmp_path / "a.csv") == name


def test_a_wrong_or_unknown_encoding_is_refused(tmp_path):
    (tmp_path / "a.csv").write_bytes(b"id\n\xff\n")
    with pytest.raises(CaseError, match="line 2: not gbk"), assumed_encoding("gbk"):
        read_text(tmp_path / "a.csv")
    with pytest.raises(CaseError, match="got 'klingon'"), assumed_encoding("klingon"):
        pass


def test_one_stray_byte_does_not_garble_the_rest(tmp_path):
    (tmp_path / "a.csv").write_bytes("Zürich\n".encode() + "café".encode("cp1252"))
    with pytest.warns(CaseWarning, match="line 2: not UTF-8"):
        assert read_text(tmp_path / "a.csv") == "Zürich\ncafé"


def test_a_policys_options_are_read_past_a_word_processor(tmp_path):
    path = toml_file(tmp_path, 'a = "mpc(alpha=0.8,\u00a0solver=\u2018scip\u2019)"')
    assert read_toml(path) == {"a": "mpc(alpha=0.8, solver='scip')"}


def test_an_empty_file_of_settings_does_not_pass_in_silence(tmp_path):
    with pytest.warns(CaseWarning, match="is empty"):
        assert read_toml(toml_file(tmp_path, "")) == {}
