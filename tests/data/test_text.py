import pytest

from itntn_env.data.text import decode_text
from itntn_env.errors import DataFileError

TEXT = "users:\n  count: 5  # Zürich, 東京\n"


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_is_read_with_or_without_a_byte_order_mark(encoding, mark):
    assert decode_text((mark + TEXT).encode(encoding), "a.yaml") == TEXT


def test_an_empty_file_is_empty_text():
    assert decode_text(b"", "a.yaml") == ""


def test_a_code_page_is_refused_with_its_line():
    with pytest.raises(DataFileError, match=r"a\.yaml, line 2: byte 0xfc.*save the file as UTF-8"):
        decode_text("a: 1\nb: Zürich\n".encode("cp1252"), "a.yaml")
