"""What a cell holds, and the number that it stands for, however a spreadsheet wrote it or a person typed it."""

import math
import re
from dataclasses import dataclass
from decimal import Decimal


@dataclass(frozen=True)
class Percentage:
    """A workbook's number that is shown as a percentage. Its `value` is 1.1 for 110%."""

    value: float


@dataclass(frozen=True)
class NoValue:
    """A workbook's cell whose value is not known, such as an error. `cause` completes the sentence "PD is ..."."""

    shown: str
    cause: str


# Every cell of a CSV file is text. An empty cell is "".
Cell = str | float | Percentage | NoValue

# Between the numbers of a list in one cell. A comma, a semicolon or a space may belong to a number or end a cell.
LIST_SEPARATOR = "|"


class NumberForm:
    """Ways to write a number, as bits. Only some columns take those after PLAIN."""

    EMPTY, PLAIN, PERCENTAGE, SIGNED_PERCENTAGE, MONEY, TRUTH = 1, 2, 4, 8, 16, 32


_STATUSES = {"GEN_STATUS", "BR_STATUS", "TIE", "CURRENT_RATING"}
_PER_UNIT = {"VM", "VG", "VF", "VT", "VMAX", "VMIN", "TAP", "BR_R", "BR_X", "BR_B", "LOSS1", "APF"}
_TRUTHS = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0, "on": 1.0, "off": 0.0}

_NUMBER = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)(e[+-]?\d{1,9})?|inf|infinity|nan)", re.IGNORECASE | re.ASCII)
_GROUPED = {
    ".": re.compile(r"[+-]?\d{1,3}((,\d{3})+\.\d+|(,\d{3}){2,})", re.ASCII),
    ",": re.compile(r"[+-]?\d{1,3}((\.\d{3})+,\d+|(\.\d{3}){2,})", re.ASCII),
}
# Such as 1,250: the mark could be a decimal one, or could set off the thousands.
_DOUBTFUL = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SPACED = re.compile(r"[+-]?\d{1,3}([\s'\u2019]\d{3})+([.,]\d+)?")
CURRENCY = re.compile("[$€£¥₹]")
_BRACKETED = re.compile(rf"({CURRENCY.pattern}?)\s*\(([^()%]+)\)")
_MONEY = re.compile(rf"([+-]?)\s*{CURRENCY.pattern}\s*(.+)|()(.+?)\s*{CURRENCY.pattern}")


def text_of(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, NoValue):
        return cell.shown
    return f"{cell.value if isinstance(cell, Percentage) else cell:.15g}"


def forms_of(column: str) -> int:
    """How a value of this column of a case may be written. 95% is a voltage, but it is no amount of MW."""
    ratio = NumberForm.PERCENTAGE | NumberForm.SIGNED_PERCENTAGE
    return NumberForm.PLAIN | NumberForm.TRUTH * (column in _STATUSES) | ratio * (column in _PER_UNIT)


def number_in(cell: Cell, mark: str | None) -> tuple[float, int]:
    """The number and its form, where `mark` is the table's decimal mark.

    Raises:
        ValueError: The cell has no number. The words complete the sentence "PD is ...".
    """
    if isinstance(cell, float):
        return cell, NumberForm.PLAIN
    if isinstance(cell, NoValue):
        raise ValueError(cell.cause)
    if isinstance(cell, Percentage):
        return (
            cell.value,
            NumberForm.PERCENTAGE
            if cell.value > 0
            else NumberForm.SIGNED_PERCENTAGE
            if cell.value
            else NumberForm.PLAIN,
        )
    if not cell:
        return math.nan, NumberForm.EMPTY
    if cell.lower() in _TRUTHS:
        return _TRUTHS[cell.lower()], NumberForm.TRUTH
    text, form = _without_unit(cell)
    if mark and _GROUPED[mark].fullmatch(text):
        text = text.replace("," if mark == "." else ".", "")
    if not _NUMBER.fullmatch(text):
        raise ValueError(f"{cell!r:.40}, not a number")
    if _DOUBTFUL.fullmatch(text) and (mark or ".") not in text:
        whole, decimal = re.sub("[.,]", "", text), re.sub("[.,]", mark or ".", text)
        raise ValueError(f"{cell}, which is ambiguous; write {whole}, or {decimal}0")
    value = float(text.replace(",", "."))
    # As decimals, 1.1% is the very number that 0.011 is.
    return (float(Decimal(repr(value)).scaleb(-2)) if cell.endswith("%") else value), form


def shows_mark(cell: str, mark: str) -> bool:
    """Whether this cell can only be a number with that decimal mark."""
    if mark not in cell and cell.count("," if mark == "." else ".") < 2:
        return False
    text = _without_unit(cell)[0]
    plain = mark in text and _NUMBER.fullmatch(text) and not _DOUBTFUL.fullmatch(text)
    return bool(plain or _GROUPED[mark].fullmatch(text))


def _without_unit(cell: str) -> tuple[str, int]:
    """The digits without a percent or currency sign, a typographer's minus, or spaces between the thousands.

    A spreadsheet's format for accounts has brackets for a minus, and a dash for no money.
    """
    text, form = cell.replace("\N{MINUS SIGN}", "-"), NumberForm.PLAIN
    if bracketed := _BRACKETED.fullmatch(text):
        text = "-" + "".join(bracketed.groups())
    if text.endswith("%"):
        text, form = text[:-1].rstrip(), NumberForm.SIGNED_PERCENTAGE if text[0] in "+-" else NumberForm.PERCENTAGE
    elif len(text) < 50 and (money := _MONEY.fullmatch(text)):
        text, form = "".join(filter(None, money.groups())), NumberForm.MONEY
        text = "0" if text == "-" else text
    return re.sub(r"[\s'\u2019]", "", text) if _SPACED.fullmatch(text) else text, form
