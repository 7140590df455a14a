"""Output that survives any encoding, such as the code page that Windows gives a pipe."""

import codecs
import io

_HANDLER = "itntn-env"
_PLAIN_SIGNS = {
    "±": "+-",
    "×": "x",
    "–": "-",
    "−": "-",
    "─": "-",
    "≤": "<=",
    "≥": ">=",
    "°": " deg",
}


def _plain(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    letters = error.object[error.start : error.end]
    return "".join(_PLAIN_SIGNS.get(each) or ascii(each)[1:-1] for each in letters), error.end


codecs.register_error(_HANDLER, _plain)


def encodable(text: str, encoding: str) -> str:
    """Signs that the encoding lacks are spelt in ASCII, and letters are escaped."""
    return text.encode(encoding, _HANDLER).decode(encoding)


def tolerate_any_text(*streams: object) -> None:
    """Have streams write what is `encodable`, where they would raise an error."""
    for stream in streams:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)
