"""The summary as LaTeX: a table for the width of a page, and one for a column of a paper."""

from __future__ import annotations

import itertools
import math
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

from baselines.evaluation.experiment import describe_value
from baselines.reporting.table import ABSENT, Cell, Table, results_table
from baselines.reporting.words import key_label, point_in_words
from itntn_env import Scenario
from itntn_env.metrics import describe

if TYPE_CHECKING:
    from baselines.evaluation.results import Results

_GREEK = {
    letter: rf"$\{unicodedata.name(letter).split()[-1].lower().replace('lamda', 'lambda')}$"
    for letter in "αβγδεζηθικλμνξπρστυφχψω"
}
_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "\n": " ", "\r": " "}
    # After a line break, LaTeX would read these as its options.
    | {"[": "{[}", "]": "{]}", "*": "{*}"}
    | {"±": r"$\pm$", "×": r"$\times$", "–": "--", "≤": r"$\le$", "≥": r"$\ge$", "−": "$-$"}
    | {"²": "$^2$"}
    | _GREEK
    | {letter.upper(): rf"$\{_GREEK[letter][2:].capitalize()}" for letter in "γδθλξπσφψω"}
)
# An IEEE page and column, and generous widths for the 8-point type of its tables.
_PAGE_PT, _COLUMN_PT, _CHARACTER_PT, _WIDE_GAP_PT, _GAP_PT = 516, 252, 4.3, 12, 5
_SLACK_PT = 4
_MIN_LABEL_CHARACTERS, _HEADING_CHARACTERS, _LONGEST_NAME = 12, 7, 32


def escape(text: str) -> str:
    """Text that LaTeX prints as typed."""
    return "-{}".join(part.translate(_ESCAPES) for part in re.split("-(?=-)", text))


def latex_table(results: Results) -> str:
    """A `tabular` of the shown metrics for the width of a page. It needs the booktabs package."""
    table, keys = results_table(results, one_form=True), results.keys
    first = [*(key_label(key, results.scenarios) for key in keys), "Policy"]
    names = [
        [*(describe_value(row.point.get(key, ABSENT)) for key in keys), row.label]
        for row in table.rows
    ]
    lengths = [
        min(max(map(_length, [*column, *_lines(heading)])), _LONGEST_NAME)
        for heading, column in zip(first, zip(*names, strict=True), strict=True)
    ]
    room_pt = (
        _PAGE_PT - 3 * _SLACK_PT - sum(_CHARACTER_PT * length + _WIDE_GAP_PT for length in lengths)
    )
    blocks, stacked = _blocks(table, room_pt, _WIDE_GAP_PT)
    left = "".join(
        f"p{{{_CHARACTER_PT * n:.0f}pt}}" if n == _LONGEST_NAME else "l" for n in lengths
    )
    lines: list[str] = []
    group = len(results.policies)
    for block in blocks:
        lines += [r"\par\medskip"] * bool(lines)
        lines += [rf"\begin{{tabular}}{{{left}{'r' * len(block)}}}", r"\toprule"]
        lines.append(
            _row([*(_stack(_lines(text), "l") for text in first), *_headings(table, block)])
        )
        for number, (row, texts) in enumerate(zip(table.rows, names, strict=True)):
            if number % group:
                texts[:-1] = [""] * len(keys)
            elif number == 0 or group > 1:
                lines.append(r"\midrule")
            words = (
                rf"\raggedright {breakable(text, 20)}" if length == _LONGEST_NAME else escape(text)
                for text, length in zip(texts, lengths, strict=True)
            )
            lines.append(_row([*words, *(_cell(row.cells[i], stacked, " ") for i in block)]))
        lines += [r"\bottomrule", r"\end{tabular}"]
    return _document(table, lines)


def narrow_latex_table(results: Results) -> str:
    """The same numbers for one column of a two-column paper."""
    table = results_table(results, one_form=True)
    longest = max(len("Policy"), *(len(row.label) for row in table.rows))
    room_pt = _COLUMN_PT - min(longest + 1, _MIN_LABEL_CHARACTERS) * _CHARACTER_PT
    blocks, stacked = _blocks(table, room_pt, _GAP_PT)
    lines = [r"\begingroup\footnotesize\setlength{\tabcolsep}{2.5pt}\setlength{\parindent}{0pt}"]
    for block in blocks:
        lines += _narrow_block(table, block, stacked, results.scenarios)
    return _document(table, [*lines, r"\endgroup"])


def _blocks(table: Table, room_pt: float, gap_pt: float) -> tuple[list[range], bool]:
    """The metrics of each table, and whether intervals go below their means.

    Metrics that cannot fit one table go into further ones below it.
    """
    everything = range(len(table.metrics))
    for count, stacked in itertools.product(range(1, len(everything) + 2), (False, True)):
        size = max(math.ceil(len(everything) / count), 1)
        blocks = [everything[start : start + size] for start in range(0, len(everything), size)]
        if all(_width_pt(table, block, stacked, gap_pt) <= room_pt for block in blocks):
            break
    return blocks, stacked


def _narrow_block(
    table: Table, block: range, stacked: bool, scenarios: Sequence[Scenario]
) -> Iterator[str]:
    label_pt = max(_COLUMN_PT - _SLACK_PT - _width_pt(table, block, stacked, _GAP_PT), 20)
    columns = rf"@{{}}p{{{label_pt:.0f}pt}}@{{\extracolsep{{\fill}}}}{'r' * len(block)}@{{}}"
    yield rf"\begin{{tabular*}}{{\linewidth}}{{{columns}}}"
    yield r"\toprule"
    yield _row(["Policy", *_headings(table, block)])
    for number, row in enumerate(table.rows):
        if number == 0 or row.point != table.rows[number - 1].point:
            yield r"\midrule"
            if row.point:
                words = breakable(point_in_words(row.point, scenarios), 40)
                # It takes no width, or the last column alone would get all the spare room.
                box = rf"\rlap{{\parbox[t]{{\linewidth}}{{\raggedright\itshape {words}\strut}}}}"
                yield rf"\multicolumn{{{len(block) + 1}}}{{@{{}}l}}{{{box}}} \\"
        label = rf"\raggedright {breakable(row.label, int(label_pt / 5.5))}"
        yield _row([label, *(_cell(row.cells[index], stacked, "") for index in block)])
    yield r"\bottomrule"
    yield r"\end{tabular*}\par\smallskip"


def _cell(cell: Cell, stacked: bool, space: str) -> str:
    mean, interval = _number(cell.mean), _number(cell.interval.replace("± ", f"±{space}"))
    if cell.is_best:
        mean = rf"\textbf{{{mean}}}"
    if stacked and interval:
        lines = rf"{mean}\\[-1pt]\scriptsize{interval}"
        return rf"\begin{{tabular}}[t]{{@{{}}r@{{}}}}{lines}\end{{tabular}}"
    return (space or r"\,").join(filter(None, [mean, interval]))


def _number(text: str) -> str:
    """With a true minus sign, and a power of ten for an exponent."""
    escaped = escape(re.sub("^-", "−", text))
    return re.sub(r"e([+-]\d+)", lambda found: rf"$\cdot10^{{{int(found[1])}}}$", escaped)


def _width_pt(table: Table, block: range, stacked: bool, gap_pt: float) -> float:
    total_pt = 0.0
    for index in block:
        cells = [row.cells[index] for row in table.rows]
        lengths = [
            max(len(c.mean) + 0.12 * len(c.mean) * c.is_best, 0.85 * len(c.interval))
            if stacked
            else len(str(c)) - 1 + c.is_best
            for c in cells
        ]
        heading = max(map(_length, _lines(describe(table.metrics[index]).shown_label(short=True))))
        total_pt += gap_pt + _CHARACTER_PT * max(heading, *lengths)
    return total_pt


def _length(text: str) -> float:
    """In the widths of a digit, roughly."""
    wide = sum(1.1 if c in "MW" else 0.6 * (c.isupper() or c in "mw%&#@") for c in text)
    return 0.97 * len(text) + wide - 0.45 * sum(c in "fijlrst(). " for c in text)


def _headings(table: Table, block: range) -> list[str]:
    labels = (describe(table.metrics[index]).shown_label(short=True) for index in block)
    return [_stack(_lines(label), "r") for label in labels]


def _lines(heading: str) -> list[str]:
    lines = textwrap.wrap(heading, _HEADING_CHARACTERS, break_long_words=False)
    return [part for line in lines for part in textwrap.wrap(line, 2 * _HEADING_CHARACTERS)]


def _stack(lines: list[str], side: str) -> str:
    text = r"\\".join(map(escape, lines))
    return rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}{text}\end{{tabular}}" if lines[1:] else text


def breakable(text: str, longest: int) -> str:
    """Escaped text. A word that may not fit a line can break after a sign, or else anywhere."""

    def pieces(word: str) -> Iterator[str]:
        for part in re.split("(?<=[:,=/])", word) if len(word) > longest else [word]:
            is_too_long = max(map(len, part.split("-"))) > longest
            yield r"\penalty999{}".join(map(escape, part)) if is_too_long else escape(part)

    return " ".join(r"\allowbreak{}".join(pieces(word)) for word in text.split())


def _row(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def _document(table: Table, lines: list[str]) -> str:
    comment = " ".join(table.caption.replace("±", "+-").split())
    return "\n".join([f"% {comment}", r"% Needs \usepackage{booktabs}.", *lines, ""])
