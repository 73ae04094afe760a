"""What a sender may say of its data: flags to a command, and query parameters to a route."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import StrEnum

from engine.errors import InputError


class DateOrder(StrEnum):
    DMY = "dmy"
    MDY = "mdy"
    YMD = "ymd"


class RepeatedHour(StrEnum):
    """Which pass is meant by a local time that came twice, when the clocks went back."""

    FIRST = "first"
    SECOND = "second"
    IN_ORDER = "in-order"


class DecimalMark(StrEnum):
    POINT = "point"
    COMMA = "comma"


class Scheme(StrEnum):
    """The meaning of numeric quality codes. `none` takes every value, whatever its quality."""

    OPC_DA = "opc-da"
    OPC_UA = "opc-ua"
    IGNITION = "ignition"
    NONE = "none"


@dataclass(frozen=True)
class TableOptions:
    """How to read a table. Whatever is None is worked out from the table, or refused if unclear."""

    tags: dict[str, str] = field(default_factory=dict)
    asset: str | None = None
    timezone: str = "UTC"
    date_order: DateOrder | None = None
    repeated_hour: RepeatedHour | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    sheet: str | None = None
    quality: Scheme | None = None
    keep_uncertain: bool = False


HELP = {
    "tag": "COLUMN=SENSOR: read a column or a tag as that sensor, or as `time` or `asset`.",
    "asset": "The asset, for a table with no such column.",
    "timezone": "The zone of times that carry no offset, such as Europe/Berlin or +05:30.",
    "date_order": "The order of day, month and year, where the dates do not show it.",
    "repeated_hour": "Which pass a local time means in the hour when the clocks went back.",
    "decimal": "The decimal mark, where the numbers do not show it.",
    "encoding": "The text encoding, such as cp1251, for a file that is not Unicode.",
    "sheet": "The sheet of a workbook. By default, the first that holds a table.",
    "quality": "The scheme of numeric quality codes.",
    "keep_uncertain": "Use values of uncertain quality instead of treating them as missing.",
}


def parse_pairs(option: str, pairs: Iterable[str], shape: str) -> dict[str, str]:
    """Split each `left=right` of a repeated option at its last equals sign."""
    parsed = {}
    for pair in pairs:
        left, _, right = (part.strip() for part in pair.rpartition("="))
        if not left or not right:
            raise InputError(f"{option} {pair[:100]!r}: write it as {shape}.")
        parsed[left] = right
    return parsed


def cure(option: str, example: str) -> str:
    """How to give an option, on the command line and in a URL."""
    return f"--{option} {example} (in a URL, {option.replace('-', '_')}=...)"
