"""The changes that a fit's model and data can take, as the code that makes them.

A change that cannot be made, or is made already, is the empty text. The model itself says which
settings it has and which values it accepts, so nothing here knows a family's class.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError
from bayesfts.curves.calendars import DAY, weekday
from bayesfts.forecasting.fitted import Fitted, Settings

YEAR = 365.2425

_CURVES_PER_WEEKDAY = 3
_CURVES_PER_TERM = 2
_LEAST_YEARS = 1.5  # in less, a yearly cycle cannot be told from a drift
_LONGEST_STEP, _LONGEST_GAP = 100, 50  # in days, between curves and in the year


def either(options: Iterable[str]) -> str:
    """A sentence that offers the options that are not empty, if any."""
    offered = ", or ".join(dict.fromkeys(filter(None, options)))
    return offered and f"Try {offered}."


class Options:
    """The changes open to one fit. If its points may be `scattered`, no other family is offered."""

    def __init__(self, fit: Fitted, scattered: bool = False) -> None:
        self.fit, self.settings, self.scattered = fit, fit.model.to_dict(), scattered
        self.family = fit.model.kind.removeprefix("classical.")
        self.bayesian = "innovations" in self.settings
        self.volatile = fit.process(1).volatile
        self.variance_only = self.volatile and "volatility" not in self.settings and not scattered
        time = fit.curves.time.values
        self.time: Array = time[fit.curves.notnull().values.reshape(len(time), -1).any(axis=1)]
        dated = time.dtype.kind == "M"
        self.step = float(np.median(np.diff(time) / DAY)) if dated else np.inf  # in days

    def setting(self, name: str, value: Any) -> str:
        """Another value for one of the model's own settings."""
        if self.settings.get(name, value) == value:
            return ""
        try:
            self._changed(name, value)
        except InputError:
            return ""
        return f"{name}={value!r}"

    def _changed(self, name: str, value: Any) -> Settings:
        return replace(self.fit.model, **{name: value})  # type: ignore[type-var]

    def sampled(self, change: str) -> str:
        """A change that needs a sampler, which this fit may have done without."""
        direct = self.fit.info.get("method") in ("exact", "laplace")
        return change and change + " with method='nuts'" * direct

    def model(self, family: str, arguments: str = "") -> str:
        """A model that is Bayesian if this one is, and else classical."""
        if self.scattered and family != self.family:
            return ""
        return f"{'' if self.bayesian else 'classical.'}{family}({arguments})"

    @property
    def full_model(self) -> str:
        """FARMA, with a changing variance if this model has one."""
        volatility = "volatility=OpARCH(1, 1)" if self.bayesian else "volatility='level'"
        return self.model("FARMA", volatility * self.volatile)

    def farma(self, name: str, value: Any) -> str:
        """One of FARMA's settings, or FARMA with it if this model has no such setting."""
        if name in self.settings:
            return self.setting(name, value)
        return self.model("FARMA", f"{name}={value!r}")

    def lags(self, p: int) -> str:
        """An autoregression of order `p`, if least squares has the curves for it."""
        if not self.bayesian and len(self.time) < _CURVES_PER_TERM * (p + 1) * self.fit.space.size:
            return ""
        if "p" not in self.settings:
            return self.model("FARMA", f"p={p}" * (p > 1))
        return self.setting("p", p) and self.model(self.family, f"p={p}")

    @property
    def week(self) -> int:
        """How many curves make a week, or 0 if they are not daily."""
        if self.step != 1:
            return 0
        counts = np.unique(weekday(self.time), return_counts=True)[1]
        return len(counts) if counts.min() >= _CURVES_PER_WEEKDAY else 0

    def mean(self, term: str) -> str:
        """The mean with one more term."""
        terms = np.atleast_1d(self.settings.get("mean", term)).tolist()
        supported = {
            "weekday": self.week and not self.fit.space.design.weekdays,
            "annual": self.step <= _LONGEST_STEP and self._covers_the_year(),
            "trend": True,
        }
        if term in terms or not supported[term]:
            return ""
        # "auto" stands for the weekday means, where it chose them.
        terms = ["weekday"] * ("auto" in terms and bool(self.fit.space.design.weekdays)) + terms
        kept = [each for each in dict.fromkeys(terms) if each not in ("auto", "constant", "zero")]
        return self.setting("mean", [*kept, term] if kept else term)

    def _covers_the_year(self) -> bool:
        days = (self.time - self.time[0]) / DAY
        phases = np.sort(days % YEAR)
        remembered = min(days[-1], 4 * self.step * (self.settings.get("half_life") or np.inf))
        gap = np.diff(phases, append=YEAR).max()
        return remembered >= _LEAST_YEARS * YEAR and gap <= max(_LONGEST_GAP, 1.1 * self.step)

    def transform(self, name: str | None, lowest: float) -> str:
        """Another transform, for data that go no lower than `lowest`."""
        refused = {"log": lowest <= 0, "sqrt": lowest < 0}.get(name or "")
        return "" if refused else self.setting("transform", name)

    @property
    def limits(self) -> tuple[float, float]:
        """The lowest and the highest value that a forecast can take."""
        low, high = self.settings.get("bounds") or (-np.inf, np.inf)
        return (max(low, 0) if self.settings.get("transform") in ("log", "sqrt") else low), high

    @property
    def holidays(self) -> str:
        """A calendar of holidays."""
        unset = self.step == 1 and not self.settings.get("holidays", True)
        return "holidays= with the country's code" * unset

    @property
    def student(self) -> str:
        """Student-t innovations."""
        if not (self.bayesian or self.scattered):
            family = "OpARCH" if self.variance_only else "FARMA"
            return f"the Bayesian {family}(innovations='student')"
        return self.sampled(self.setting("innovations", "student"))

    @property
    def resample(self) -> str:
        """Innovations with the shape of the fitted errors, where the setting has that effect."""
        change = self.setting("resample", True)
        return change * bool(change and self._changed("resample", True).resamples)

    @property
    def integrated(self) -> str:
        """A model that follows a random walk."""
        if "integrated" in self.settings:
            return self.setting("integrated", True)
        return self.model("FIARMA", "integrated=True")
