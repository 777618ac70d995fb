"""Colours and wording that every view shares. The colours suit colour-blind readers."""

import re
import unicodedata

INK, MUTED, FAINT = "#1c2530", "#566270", "#d5dbe1"
BLUE, ORANGE, GREEN, PURPLE, GOLD, SKY = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#5b3a9e",
    "#b8860b",
    "#56b4e9",
)
SERIES = (BLUE, ORANGE, GREEN, PURPLE, GOLD, SKY)

_KIND_COLOURS = {
    "add": GREEN,
    "arm": SKY,
    "mark": GOLD,
    "replace": BLUE,
    "insert": "#7fb800",
    "modify": PURPLE,
    "policy": "#cc79a7",
    "route": "#882255",
    "label": "#88ccaa",
    "tunnel": "#8c5a2b",
    "delete": MUTED,
    "down": INK,
    "up": "#a6b0bb",
}
_OTHER_KINDS = "#006d77"
_UNFIT_FOR_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def kind_colour(kind: str) -> str:
    """The colour of a kind of operation. Kinds that can share a plan each have their own."""
    return _KIND_COLOURS.get(kind, _OTHER_KINDS)


def printable(text: str) -> str:
    """Text without the characters that would make an SVG file unreadable."""
    return _UNFIT_FOR_XML.sub("\ufffd", text)


def shortened(text: str, most: int) -> str:
    """Text cut in the middle, since names often differ only at their ends."""
    if len(text) <= most:
        return text
    return f"{text[: most // 2]}…{text[len(text) - (most - 1) // 2 :]}"


def text_width(text: str, size: float) -> float:
    """About how many pixels wide some text is. The reader's font is unknown, so this errs high."""

    def ems(letter: str) -> float:
        if unicodedata.east_asian_width(letter) in "WF" or letter in "mwMW@…":
            return 1.0
        return 0.72 if letter.isupper() else 0.6

    return size * sum(map(ems, text))


def counted(count: int, noun: str, plural: str = "") -> str:
    """Such as "1 round" and "1,200 rounds"."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def hop_name(source: str, target: str, most: int = 18) -> str:
    """One direction of a link."""
    return f"{shortened(source, most)} → {shortened(target, most)}"
