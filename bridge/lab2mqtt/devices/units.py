"""Units as people type them."""

import re
import unicodedata

_DEGREES = re.compile(r"(°|o|deg(rees?)?)?(?P<scale>.*)")
_SCALES = {
    **dict.fromkeys(("c", "celsius", "centigrade"), "°C"),
    **dict.fromkeys(("f", "fahrenheit"), "°F"),
    **dict.fromkeys(("k", "kelvin"), "K"),
}
_FREEZING_AND_DEGREE = {"°C": (0, 1), "°F": (32, 1.8), "K": (273.15, 1)}


def as_typed(unit: str) -> str:
    """Return the same text for m³ and m3, for both micro signs, and for ° and its look-alikes."""
    return unicodedata.normalize("NFKC", re.sub("[º˚]", "°", unit)).replace("μ", "u")


def temperature_unit(typed: str) -> str | None:
    """Return °C, °F or K for a spelling such as C, degC or ℃, and None for any other text."""
    found = _DEGREES.fullmatch(re.sub(r"[\s._]", "", as_typed(typed)).lower())
    return _SCALES.get(found["scale"]) if found else None


def convert_temperature(value: float, unit: str, wanted_unit: str) -> float:
    freezing, degree = _FREEZING_AND_DEGREE[unit]
    wanted_freezing, wanted_degree = _FREEZING_AND_DEGREE[wanted_unit]
    return (value - freezing) / degree * wanted_degree + wanted_freezing
