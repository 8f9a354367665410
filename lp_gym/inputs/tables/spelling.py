"""How people write one number, one missing value or one unit."""

import cmath
import re
import unicodedata
from typing import NamedTuple

NO_NAME = frozenset(
    {"", "-", "--", "---", "–", "—", "−", "?", "<na>"}
    | {"#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}
)
MISSING = NO_NAME | {".", "na", "n/a", "n.a.", "nan", "null", "none"}  # Where a number belongs. These can be names.
SECONDS = (
    {"ns": 1e-9, "us": 1e-6, "μs": 1e-6, "ms": 1e-3, "msec": 1e-3, "millis": 1e-3, "milliseconds": 1e-3}
    | dict.fromkeys(("s", "sec", "secs", "seconds"), 1.0)
    | {"min": 60.0, "minutes": 60.0, "h": 3600.0, "hours": 3600.0}
)
DECIBELS = ("db", "dbm", "dbw", "decibel", "decibels")
LINEAR = ("linear", "lin", "ratio", "w", "mw", "watt", "watts")
PERCENT = ("%", "percent", "pct", "percentage")
SIZE_UNIT = re.compile(r"(?i)(|[kmgt]i?|kilo|mega|giga|tera|kibi|mebi|gibi|tebi)(b|bits?|bytes?|octets?)")

_NUMBER = re.compile(r"([+-]?[.,]?\d(?:[\d.,' ]*\d)?\.?)([eE][+-]?\d+)? ?(%|[^\W\d_]*)", re.ASCII)
_WITH_POINT = re.compile(r"[+-]?(?:\d*|[1-9]\d{0,2}(?:[,' ]\d{3})+|[1-9]\d?(?:,\d\d)+,\d{3})(?:\.\d*)?")
_WITH_COMMA = re.compile(r"[+-]?(?:\d*|[1-9]\d{0,2}(?:[.' ]\d{3})+)(?:,\d+)?")
_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'"})
_DATE = r"\d{1,4}([-/.])\d\d?\1\d{1,4}|\d\d?[ /-][A-Z][A-Za-z]{2,8}[ /-]\d{2,4}|[A-Z][a-z]{2,8} \d\d?,? \d{4}"
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:,\d{3})?)?(?:\.\d+)?(?: ?[AP]M)?(?: ?(?:Z|[A-Z]{1,4}T|UTC))?(?: ?[+-]\d\d(?::?\d\d)?)?"
_DAY = r"(?:(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]*,? )?"
_YEAR_LAST = rf"[A-Z][a-z]{{2}} [ \d]?\d {_CLOCK}(?: \d{{4}})?"  # As `date`, Java and syslog write it.
_MOMENT = re.compile(
    rf"{_DAY}(?:(?:{_DATE})(?:(?:[T _:]|, )(?:{_CLOCK}|\d\d[.-]\d\d[.-][\d.]+))?|{_YEAR_LAST})|{_CLOCK}"
)
_COMPLEX = re.compile(r"\(?(?:[-+]?[\d.]+(?:[eE][-+]?\d+)? ?[-+] ?|[-+])?-?[\d.]+(?:[eE][-+]?\d+)?[ij]\)?")


class Number(NamedTuple):
    """A cell's value if its decimal mark is a point, and if it is a comma; None where that cannot be."""

    with_point: float | None
    with_comma: float | None
    unit: str


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def is_unit(word: str) -> bool:
    lower = word.lower()
    return lower in SECONDS or lower in DECIBELS + LINEAR + PERCENT or bool(SIZE_UNIT.fullmatch(word))


def read_number(cell: str) -> Number | None:
    """The readings of text such as `-1,5`, `1 234.5` or `1.5 MB`, or None if it is no number."""
    if not cell.isascii():
        if any(unicodedata.category(letter) == "No" for letter in cell):  # 10² must not become 102.
            return None
        cell = unicodedata.normalize("NFKC", cell).translate(_SIGNS)
    match = _NUMBER.fullmatch(cell.strip()) if len(cell) < 400 else None
    if match is None:
        return None
    digits, exponent, unit = match.groups("")
    bare = digits.replace(" ", "").replace("'", "")
    with_point = with_comma = None
    if _WITH_POINT.fullmatch(digits) and not (exponent and "," in digits):
        with_point = float(bare.replace(",", "") + exponent)
    if _WITH_COMMA.fullmatch(digits) and not (exponent and "." in digits):
        with_comma = float(bare.replace(".", "").replace(",", ".") + exponent)
    if (with_point is None and with_comma is None) or (unit and not is_unit(unit)):
        return None
    return Number(with_point, with_comma, unit)


def is_value(cell: str) -> bool:
    """Whether a cell is a number, date or time of day, and so not a column's name."""
    return read_number(cell) is not None or is_moment(cell) or read_complex(cell) is not None


def is_moment(cell: str) -> bool:
    return len(cell) < 60 and bool(_MOMENT.fullmatch(cell.strip()))


def read_complex(cell: str) -> complex | None:
    """A number such as `0.3-1.2j` or MATLAB's `0.3-1.2i`, or None if it has no imaginary part."""
    if len(cell) > 80 or not _COMPLEX.fullmatch(cell := cell.strip()):
        return None
    try:
        return complex(cell.replace("i", "j").replace(" ", "").replace("+-", "-"))
    except ValueError:
        return None


def as_cell(value: object) -> str:
    """A value from JSON or a workbook, as text that has only one reading."""
    if isinstance(value, float):
        text = repr(value).removesuffix(".0").replace("nan", "")
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(value, complex):
        return str(value) if cmath.isfinite(value) else ""
    return "" if value is None else str(value)
