"""The length of a cable, in any of the units that inventories use, and its delay."""

import re

from topo.units import Interval

_METRES = {
    **dict.fromkeys(("km", "kilometer", "kilometers", "kilometre", "kilometres"), 1000.0),
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0),
    **dict.fromkeys(("cm", "centimeter", "centimeters", "centimetre", "centimetres"), 0.01),
    **dict.fromkeys(("mi", "mile", "miles"), 1609.344),
    **dict.fromkeys(("ft", "foot", "feet"), 0.3048),
    **dict.fromkeys(("in", "inch", "inches"), 0.0254),
}
LENGTH_UNITS = tuple(_METRES)

_LENGTH = re.compile(r"(\d{1,15}(?:\.\d+)?(?:e[-+]?\d{1,2})?)([a-z]*)")
_FIBRE_METRES_PER_SECOND = 2e8


def cable_delay(length: str) -> Interval:
    """The delay of a length such as `300m`, to the nanosecond. A bare number is kilometres."""
    match = _LENGTH.fullmatch(length.lower())
    if not match or (unit := match[2] or "km") not in _METRES:
        raise ValueError(f'expected a length in km, m, cm, mi, ft or in, found "{length[:60]}"')
    seconds = round(float(match[1]) * _METRES[unit] / _FIBRE_METRES_PER_SECOND, 9)
    return Interval(seconds, seconds)
