"""Finds what separates the cells of a table, and splits its lines there."""

import csv
import re
from collections.abc import Sequence
from itertools import dropwhile

from fairsquare.files.reading import Reading
from fairsquare.files.text.cells import Kind, Row, kind, quoted
from fairsquare.files.text.lines import Line, note_skipped
from fairsquare.gateware.errors import InputError

# In order of preference. A line never holds the last one, so that gives a single column.
SPACE, NONE = " ", "\n"
CANDIDATES = (";", "\t", "|", ",", SPACE, NONE)
SAMPLE_LINES, SAMPLE_CHARACTERS = 100, 300
ONE_COMMA = re.compile(r"\s*[-+]?\d+(,\d+)?([eE][-+]?\d+)?[\s;]*")
# Nobody writes the pair (0, 5) as "-0,5" or "0,05".
DECIMAL_COMMA = re.compile(r"\s*(?:-0,|[-+]?(?:0|[1-9]\d*),0\d)")
FRACTION = re.compile(r"\s*(?:0,|-?\d\d?,\d{5})")
ONE_QUOTED_CELL = re.compile(r'"([^"]*)"[,;\s]*')
# MATLAB displays a complex number as "1 + 2i".
SPACED_COMPLEX = re.compile(r"(?<=[\d.]) +([-+]) +(?=[\d.][\d.eE+-]*[ij]|[ij][\d.])")


def split_rows(lines: list[Line], reading: Reading) -> tuple[str, list[Row]]:
    delimiter = reading.options.delimiter
    if hint := re.fullmatch(r'"?sep=(.)"?', lines[0].text):
        note_skipped(reading, [lines[0].number], "names the delimiter")
        delimiter, lines = delimiter or hint[1], lines[1:]
    if not lines:
        raise InputError("holds no numbers")
    lines = _out_of_one_column(lines, reading)
    if delimiter is None:
        delimiter = _detect(sample(lines))
        if delimiter in (",", NONE) and _is_column_of_decimal_commas(lines, reading):
            delimiter = NONE
    return delimiter, [Row(line.number, _split(line.text, delimiter)) for line in lines]


def sample(items: list) -> list:
    """Both ends of a file, which are enough to show its shape."""
    return items if len(items) <= 2 * SAMPLE_LINES else items[:SAMPLE_LINES] + items[-SAMPLE_LINES:]


def _out_of_one_column(lines: list[Line], reading: Reading) -> list[Line]:
    """A spreadsheet that took each line for a single cell saves it in quotes: "1,2,3"."""
    last = ONE_QUOTED_CELL.fullmatch(lines[-1].text)
    if not last or kind(last[1]) is not Kind.FAULTY:
        return lines
    reading.notes.append(f"read each quoted line as a row of cells, as in {quoted(last[1])}")
    cells = [ONE_QUOTED_CELL.fullmatch(line.text) for line in lines]
    return [Line(x.number, cell[1]) if cell else x for x, cell in zip(lines, cells, strict=True)]


def _split(text: str, delimiter: str) -> list[str]:
    if delimiter != ";":
        # MATLAB ends a row with a semicolon, and a spreadsheet pads one with them.
        text = text.rstrip("; ")
    if delimiter == NONE:
        return [text.strip().rstrip(",").strip('"').strip()]
    if delimiter == SPACE:
        cells = re.findall(r'"[^"]*"|[^ \t]+', SPACED_COMPLEX.sub(r"\1", text))
        return [cell.strip('"').strip() for cell in cells]
    if '"' in text and len(text) <= csv.field_size_limit():
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        return [cell.strip() for cell in cells]
    return [cell.strip().strip('"') for cell in text.split(delimiter)]


def _detect(lines: Sequence[Line]) -> str:
    """The delimiter that turns the most lines into numbers alone, or else into some numbers."""
    texts = [line.text[:SAMPLE_CHARACTERS] for line in lines]
    scores = {candidate: [_score(text, candidate) for text in texts] for candidate in CANDIDATES}
    for level in (3, 2, 1):
        best = max(CANDIDATES, key=lambda candidate: scores[candidate].count(level))
        if level in scores[best] and (best != NONE or not _is_title(scores)):
            return best
    return next((candidate for candidate in CANDIDATES if candidate in texts[-1].strip()), NONE)


def _is_title(scores: dict[str, list[int]]) -> bool:
    """Whether the lines that are one number, such as a year, stand above a wider table."""
    return not scores[NONE][-1] and any(2 in levels[-1:] for levels in scores.values())


def _score(text: str, delimiter: str) -> int:
    """3 for a row of numbers, 2 if it has labels too, 1 if it has faults too, else 0."""
    cells = _split(text, delimiter)
    if len(text) == SAMPLE_CHARACTERS and len(cells) > 2:
        cells.pop()
    if delimiter == NONE:
        return 3 * (kind(cells[0]) is Kind.NUMBER and ("," not in cells[0] or '"' in text))
    kinds = {kind(cell) for cell in cells}
    if not any(cells[1:]) or Kind.NUMBER not in kinds:
        return 0
    return 1 if Kind.FAULTY in kinds else 2 if Kind.LABEL in kinds else 3


def _is_column_of_decimal_commas(lines: list[Line], reading: Reading) -> bool:
    """Whether lines such as "12,5" are one number each, rather than two."""
    body = list(dropwhile(lambda line: not ONE_COMMA.fullmatch(line.text), lines))
    pairs = [line for line in body if "," in line.text]
    if reading.options.decimal == ",":
        return all(line.text.count(",") <= 1 for line in body or lines[-1:])
    if reading.options.decimal or not pairs or not all(ONE_COMMA.fullmatch(x.text) for x in body):
        return False
    heading = _split(lines[-len(body) - 1].text, ",") if len(body) < len(lines) else []
    if len(heading) > 1:
        return False
    if any(DECIMAL_COMMA.match(line.text) for line in pairs):
        return True
    one_column = reading.flag("decimal", "comma")
    like_fractions = len(pairs) > 2 and all(FRACTION.match(line.text) for line in pairs)
    if len(pairs) < len(body) or like_fractions:
        raise InputError(
            f"line {pairs[0].number}: {quoted(pairs[0].text)} may be one number or two; pass "
            f"{one_column} for one, or {reading.flag('delimiter', 'comma')} for two"
        )
    reading.notes.append(
        f"read {quoted(pairs[0].text)} on line {pairs[0].number} as two columns; "
        f"if that is a decimal comma, pass {one_column}"
    )
    return False
