"""Reads a number as Python, C or Fortran prints it."""

import re

# Fortran drops the exponent's letter only to make room for a third digit, so 2024-12 and 1.5-20 are no numbers.
FORTRAN = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)[dDqQ][-+]?\d+|\d?\.\d+[-+][1-9]\d\d)"
OVERFLOW = "Fortran prints asterisks for a number that does not fit its field, so widen the format."

_FORTRAN = re.compile(FORTRAN)
_EXPONENT = re.compile(r"[dDqQ]|(?<=\d)(?=[-+])")


def number_in(text: str) -> float | None:
    """None unless all of `text` is one number."""
    try:
        return float(text.replace("_", "?"))  # Python would read 1_0 as 10
    except ValueError:
        return float(_EXPONENT.sub("e", text.strip(), count=1)) if _FORTRAN.fullmatch(text.strip()) else None
