"""Sizes past which input is refused, before memory is set aside for it."""

from bayesfts.core.errors import InputError

MAX_CURVES = 1_000_000
MAX_GRID = 100_000
MAX_VALUES = 250_000_000  # in any one array: 2 GB of doubles
MAX_COMPONENTS = 200
MAX_LAGS = 100
MAX_DRAWS = 1_000_000
MAX_CHAINS = 64
MAX_STEPS = 10_000


def require_size(what: str, values: int, advice: str) -> None:
    """Refuse an array of more than `MAX_VALUES` numbers."""
    if values > MAX_VALUES:
        raise InputError(
            f"{what} would hold {values:,} numbers, above the limit of {MAX_VALUES:,}. {advice}"
        )


def require_shape(curves: int, points: int) -> None:
    """Refuse a table of curves that is too long, too wide or too large."""
    if curves > MAX_CURVES:
        raise InputError(f"There are {curves:,} curves, above the limit of {MAX_CURVES:,}.")
    if points > MAX_GRID:
        raise InputError(f"There are {points:,} grid points, above the limit of {MAX_GRID:,}.")
    require_size("The curves", curves * points, "Use fewer curves or a coarser grid.")
