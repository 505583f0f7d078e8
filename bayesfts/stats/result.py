"""What every hypothesis test returns."""

from dataclasses import dataclass


@dataclass(frozen=True, repr=False)
class HypothesisTest:
    """A test's statistic and p-value. A small p-value is evidence against `null`."""

    name: str
    null: str
    statistic: float
    pvalue: float

    def __repr__(self) -> str:
        pvalue = f"= {self.pvalue:.3g}" if self.pvalue >= 1e-300 else "< 1e-300"
        return f"{self.name}: statistic = {self.statistic:.5g}, p {pvalue} (null: {self.null})"
