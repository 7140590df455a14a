"""The summary as LaTeX: a table for the width of a page, and one for a column of a paper."""

from __future__ import annotations

import math
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

from baselines.evaluation.experiment import describe_value
from baselines.reporting.table import ABSENT, Cell, Table, results_table
from baselines.reporting.words import key_label, point_in_words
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
    | _GREEK
    | {letter.upper(): rf"$\{_GREEK[letter][2:].capitalize()}" for letter in "γδθλξπσφψω"}
)
# An IEEE column, and generous widths for its 8-point type.
_COLUMN_PT, _CHARACTER_PT, _GAP_PT = 252, 4.3, 5
_MIN_LABEL_CHARACTERS, _HEADING_CHARACTERS = 12, 8


def escape(text: str) -> str:
    """Text that LaTeX prints as typed."""
    return "-{}".join(part.translate(_ESCAPES) for part in re.split("-(?=-)", text))


def latex_table(results: Results) -> str:
    """A `tabular` of the shown metrics for the width of a page. It needs the booktabs package."""
    table, keys = results_table(results), results.keys
    lines = [
        rf"\begin{{tabular}}{{{'l' * (len(keys) + 1)}{'r' * len(table.metrics)}}}",
        r"\toprule",
        _row(map(escape, [*map(key_label, keys), "Policy", *map(_heading, table.metrics)])),
    ]
    group = len(results.policies)
    for number, row in enumerate(table.rows):
        values = [describe_value(row.point.get(key, ABSENT)) for key in keys]
        if number % group:
            values = [""] * len(keys)
        elif number == 0 or group > 1:
            lines.append(r"\midrule")
        lines.append(_row(map(escape, [*values, row.label, *map(_with_minus, row.cells)])))
    lines.append(r"\bottomrule")
    across = rf"\multicolumn{{{len(keys) + 1 + len(table.metrics)}}}{{p{{0.9\linewidth}}}}"
    lines += [rf"{across}{{\footnotesize {escape(note)}}} \\" for note in table.notes]
    return _document(table, [*lines, r"\end{tabular}"])


def narrow_latex_table(results: Results) -> str:
    """The same numbers for one column of a two-column paper.

    Intervals go below their means if they must, and metrics that still do not fit go into
    further tables below the first.
    """
    table = results_table(results)
    everything = range(len(table.metrics))
    longest = max(len("Policy"), *(len(row.label) for row in table.rows))
    room_pt = _COLUMN_PT - min(longest + 1, _MIN_LABEL_CHARACTERS) * _CHARACTER_PT
    stacked = _width_pt(table, everything, stacked=False) > room_pt
    for count in range(1, len(everything) + 2):
        size = max(math.ceil(len(everything) / count), 1)
        blocks = [everything[start : start + size] for start in range(0, len(everything), size)]
        if all(_width_pt(table, block, stacked=stacked) <= room_pt for block in blocks):
            break
    lines = [r"\begingroup\footnotesize\setlength{\tabcolsep}{2.5pt}\setlength{\parindent}{0pt}"]
    for block in blocks:
        lines += _narrow_block(table, block, stacked)
    lines += [
        rf"\parbox{{\linewidth}}{{\raggedright\strut {_breakable(note, 40)}\strut}}\par"
        for note in table.notes
    ]
    return _document(table, [*lines, r"\endgroup"])


def _narrow_block(table: Table, block: Sequence[int], stacked: bool) -> Iterator[str]:
    label_pt = max(_COLUMN_PT - _width_pt(table, block, stacked=stacked), 20)
    columns = rf"@{{}}p{{{label_pt:.0f}pt}}@{{\extracolsep{{\fill}}}}{'r' * len(block)}@{{}}"
    yield rf"\begin{{tabular*}}{{\linewidth}}{{{columns}}}"
    yield r"\toprule"
    headings = (r"\\".join(map(escape, _heading_lines(table.metrics[index]))) for index in block)
    yield _row(
        ["Policy", *(rf"\begin{{tabular}}[b]{{@{{}}r@{{}}}}{h}\end{{tabular}}" for h in headings)]
    )
    for number, row in enumerate(table.rows):
        if number == 0 or row.point != table.rows[number - 1].point:
            yield r"\midrule"
            if row.point:
                words = _breakable(point_in_words(row.point), 40)
                across = rf"\multicolumn{{{len(block) + 1}}}{{@{{}}p{{\linewidth}}@{{}}}}"
                yield rf"{across}{{\raggedright\itshape {words}}} \\"
        label = rf"\raggedright {_breakable(row.label, int(label_pt / 5.5))}"
        yield _row([label, *(_narrow_cell(row.cells[index], stacked) for index in block)])
    yield r"\bottomrule"
    yield r"\end{tabular*}\par\smallskip"


def _narrow_cell(cell: Cell, stacked: bool) -> str:
    mean, interval = escape(_with_minus(cell.mean)), escape(cell.interval.replace("± ", "±"))
    if stacked and interval:
        lines = rf"{mean}\\[-1pt]\scriptsize{interval}"
        return rf"\begin{{tabular}}[t]{{@{{}}r@{{}}}}{lines}\end{{tabular}}"
    return rf"{mean}\,{interval}" if interval else mean


def _with_minus(number: Cell | str) -> str:
    return re.sub("^-", "−", str(number))


def _width_pt(table: Table, block: Iterable[int], *, stacked: bool) -> float:
    total_pt = 0.0
    for index in block:
        cells = [row.cells[index] for row in table.rows]
        lengths = [
            max(len(c.mean), 0.8 * len(c.interval)) if stacked else len(str(c)) - 1 for c in cells
        ]
        name = table.metrics[index]
        letter = 1.2 if describe(name).label == name else 0.9  # a user's name may be all capitals
        heading = letter * max(map(len, _heading_lines(name)))
        total_pt += _GAP_PT + _CHARACTER_PT * max(heading, *lengths)
    return total_pt


def _heading(metric: str) -> str:
    return describe(metric).shown_label(short=True)


def _heading_lines(metric: str) -> list[str]:
    lines = textwrap.wrap(_heading(metric), _HEADING_CHARACTERS, break_long_words=False)
    return [part for line in lines for part in textwrap.wrap(line, 2 * _HEADING_CHARACTERS)]


def _breakable(text: str, longest: int) -> str:
    """Escaped text, in which a word that may not fit on a line can break anywhere."""
    return " ".join(
        r"\allowbreak{}".join(map(escape, word))
        if max(map(len, word.split("-"))) > longest
        else escape(word)
        for word in text.split()
    )


def _row(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def _document(table: Table, lines: list[str]) -> str:
    comment = " ".join(table.caption.replace("±", "+-").split())
    return "\n".join([f"% {comment}", r"% Needs \usepackage{booktabs}.", *lines, ""])
