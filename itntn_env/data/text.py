"""Telling a text file's encoding from its first bytes, and decoding it."""

import codecs

from itntn_env.errors import DataFileError

HEAD_BYTES = 4096
_CODE_PAGE_FALLBACK = "itntn_env.code_page"


def detect_encoding(head: bytes) -> str:
    """The codec for a file that begins with `head`. It drops any byte-order mark."""
    # UTF-32 comes first, since its little-endian mark begins with UTF-16's.
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        text = head[:HEAD_BYTES].decode(encoding, "replace")
        if text.startswith("\ufeff"):
            return encoding.rpartition("-")[0]
        # With no mark, only the right encoding gives text with many ASCII characters.
        if 4 * sum("\0" < character < "\x80" for character in text) > len(text):
            return encoding
    return "utf-8-sig"


def error_handler(encoding: str, otherwise: str) -> str:
    """The `errors` argument for a detected codec. Text that is not UTF-8 is in a code page."""
    return _CODE_PAGE_FALLBACK if encoding == "utf-8-sig" else otherwise


def decode_text(raw: bytes, name: str) -> str:
    """A small whole file as text. `name` is the file's name in messages."""
    encoding = detect_encoding(raw)
    try:
        return raw.decode(encoding, error_handler(encoding, "strict")).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = error.object[: error.start].decode(encoding, "replace").count("\n") + 1
        raise DataFileError(
            f"{name}, line {line}: byte 0x{error.object[error.start]:02x} is not valid "
            f"{error.encoding.upper()} text; save the file as UTF-8"
        ) from None


def _read_as_western(error: UnicodeError) -> tuple[str, int]:
    """Take a byte that is not UTF-8 for Windows-1252.

    A wrong guess is harmless: keys and numbers are ASCII in every code page, and different names
    stay different.
    """
    assert isinstance(error, UnicodeDecodeError)
    byte = error.object[error.start : error.start + 1]
    # Five bytes have no meaning there. They become letters, as YAML refuses control characters.
    return byte.decode("cp1252", "ignore") or chr(0x100 + byte[0]), error.start + 1


codecs.register_error(_CODE_PAGE_FALLBACK, _read_as_western)
