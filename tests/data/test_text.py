import pytest

from itntn_env import load_scenario
from itntn_env.data.text import decode_text
from itntn_env.errors import DataFileError

TEXT = "users:\n  count: 5  # Zürich, 東京\n"


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_is_read_with_or_without_a_byte_order_mark(encoding, mark):
    assert decode_text((mark + TEXT).encode(encoding), "a.yaml") == TEXT


def test_an_empty_file_is_empty_text():
    assert decode_text(b"", "a.yaml") == ""


def test_a_western_code_page_is_read():
    assert decode_text("a: 1  # Straße, 5 €".encode("cp1252"), "a.yaml") == "a: 1  # Straße, 5 €"


@pytest.mark.parametrize(
    ("encoding", "comment"),
    [
        ("cp1250", "Šťastný Łódź"),
        ("cp1251", "Москва… Ѓ"),
        ("cp850", "Straße über"),
        ("cp932", "東京の基地局、表"),
        ("gbk", "北京基站"),
    ],
)
def test_a_comment_in_any_code_page_leaves_the_scenario_as_it_is(tmp_path, encoding, comment):
    path = tmp_path / "town.yaml"
    path.write_bytes(f"# {comment}\nusers: {{count: 5}}  # {comment}\n".encode(encoding))
    assert load_scenario(path) == load_scenario({"users": {"count": 5}})


def test_damaged_unicode_is_refused_with_its_line():
    with pytest.raises(DataFileError, match=r"a\.yaml, line 2: .*save the file as UTF-8"):
        decode_text("a: 1\nb: 2".encode("utf-16")[:-1], "a.yaml")
