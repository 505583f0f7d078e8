"""The changes that a fit's model and data can take, as `Suggestion`s, and their wording.

A change that cannot be made, or is made already, is None. The model itself says which settings it
has and which values it accepts, so nothing here knows a family's class.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError
from bayesfts.curves import cycles
from bayesfts.curves.calendars import weekday
from bayesfts.forecasting.fitted import Fitted, Settings

_CURVES_PER_TERM = 2
_LONGEST_STEP, _LONGEST_GAP = 100, 50  # in days, between curves and in the year
_HALF_LIVES_REMEMBERED = 4


@dataclass(frozen=True)
class Suggestion:
    """A change as the `code` that makes it, and the `feature` that it rests on, if any."""

    code: str
    feature: str = ""


#: A suggestion, one in plain words, or none.
Offer = Suggestion | str | None


class Options:
    """The changes open to one fit. If its points may be `scattered`, no other family is offered."""

    def __init__(self, fit: Fitted) -> None:
        self.fit, self.settings, self.scattered = fit, fit.model.to_dict(), fit.model.any_points
        self.family = fit.model.kind.removeprefix("classical.")
        self.bayesian = "innovations" in self.settings
        self.volatile = fit.process(1).volatile
        self.variance_only = self.volatile and "volatility" not in self.settings
        self.time: Array = fit.curves.time.values[fit.curves.notnull().values.any(axis=1)]
        self.step = cycles.usual_step(fit.curves.time.values)

    def either(self, *offers: Offer, opening: str = "Try", ending: str = ".") -> str:
        """A sentence that offers those of some changes that can be made. Empty if none can."""
        kept = [Suggestion(each) if isinstance(each, str) else each for each in offers if each]
        if not kept:
            return ""
        sentence = f"{opening} {', or '.join(dict.fromkeys(each.code for each in kept))}{ending}"
        features = (each.feature for each in kept)
        apart = [name for name in features if name.partition("=")[0] in self.fit.only_apart]
        if apart:
            sentence += f" Only separate fits take {' or '.join(dict.fromkeys(apart))}."
        return sentence

    def setting(self, name: str, value: Any) -> Suggestion | None:
        """Another value for one of the model's own settings."""
        if self.settings.get(name, value) == value:
            return None
        try:
            self._changed(name, value)
        except InputError:
            return None
        return Suggestion(f"{name}={value!r}", f"{name}={value!r}")

    def _changed(self, name: str, value: Any) -> Settings:
        return replace(self.fit.model, **{name: value})  # type: ignore[type-var]

    def sampled(self, change: Suggestion | None) -> Suggestion | None:
        """A change that needs a sampler, which this fit may have done without."""
        if change and self.fit.info.get("method") in ("exact", "laplace"):
            return replace(change, code=f"{change.code} with method='nuts'")
        return change

    def model(self, family: str, arguments: str = "") -> Suggestion | None:
        """A model that is Bayesian if this one is, and else classical."""
        if self.scattered and family != self.family:
            return None
        return Suggestion(f"{'' if self.bayesian else 'classical.'}{family}({arguments})", family)

    @property
    def full_model(self) -> Suggestion | None:
        """FARMA, with a changing variance if this model has one."""
        if not self.volatile:
            return self.model("FARMA")
        volatility = "OpARCH(1, 1)" if self.bayesian else "'level'"
        return self.model("FARMA", f"volatility={volatility}")

    @property
    def arch_errors(self) -> Suggestion | None:
        """Operator-level ARCH errors, which only the Bayesian FARMA takes."""
        if not self.bayesian:
            return None
        code = "volatility=OpARCH(1, 1)"
        if "volatility" not in self.settings:
            code = f"FARMA({code})"
        return self.sampled(Suggestion(code, "OpARCH"))

    def farma(self, name: str, value: Any) -> Suggestion | None:
        """One of FARMA's settings, or FARMA with it if this model has no such setting."""
        if name in self.settings:
            return self.setting(name, value)
        return self.model("FARMA", f"{name}={value!r}")

    def lags(self, p: int) -> Suggestion | None:
        """An autoregression of order `p`, if least squares has the curves for it."""
        if not self.bayesian and len(self.time) < _CURVES_PER_TERM * (p + 1) * self.fit.space.size:
            return None
        if "p" not in self.settings:
            return self.model("FARMA", f"p={p}" if p > 1 else "")
        return self.model(self.family, f"p={p}") if self.setting("p", p) else None

    @property
    def week(self) -> int:
        """How many curves make a week, or 0 if they are not daily."""
        if self.step != 1 or cycles.curves_per_weekday(self.time) <= cycles.LEAST_PER_WEEKDAY:
            return 0
        return len(np.unique(weekday(self.time)))

    def mean(self, term: str) -> Suggestion | None:
        """The mean with one more term."""
        terms = np.atleast_1d(self.settings.get("mean", term)).tolist()
        has_weekdays = bool(self.fit.space.design.weekdays)
        supported = {
            "weekday": self.week and not has_weekdays,
            "annual": self.step <= _LONGEST_STEP and self._covers_the_year(),
            "trend": True,
        }
        if term in terms or not supported[term]:
            return None
        if "auto" in terms and has_weekdays:  # it stands for the weekday means that it chose
            terms = ["weekday", *terms]
        kept = [each for each in dict.fromkeys(terms) if each not in ("auto", "constant", "zero")]
        return self.setting("mean", [*kept, term] if kept else term)

    def _covers_the_year(self) -> bool:
        half_life = self.fit.model.half_life or np.inf
        remembered = _HALF_LIVES_REMEMBERED * half_life * self.step / cycles.YEAR
        if min(cycles.years_spanned(self.time), remembered) < cycles.LEAST_YEARS:
            return False
        return cycles.longest_gap_in_the_year(self.time) <= max(_LONGEST_GAP, 1.1 * self.step)

    def transform(self, name: str | None, lowest: float) -> Suggestion | None:
        """Another transform, for data that go no lower than `lowest`."""
        refused = {"log": lowest <= 0, "sqrt": lowest < 0}.get(name or "")
        return None if refused else self.setting("transform", name)

    @property
    def limits(self) -> tuple[float, float]:
        """The lowest and the highest value that a forecast can take."""
        return self.fit.space.scaling.limits

    @property
    def holidays(self) -> Suggestion | None:
        """A calendar of holidays."""
        if self.step != 1 or self.settings.get("holidays", True):
            return None
        return Suggestion("holidays= with the country's code")

    @property
    def student(self) -> Suggestion | None:
        """Student-t innovations."""
        if self.bayesian or self.scattered:
            return self.sampled(self.setting("innovations", "student"))
        family, feature = "OpARCH" if self.variance_only else "FARMA", "innovations='student'"
        return Suggestion(f"the Bayesian {family}({feature})", feature)

    @property
    def resample(self) -> Suggestion | None:
        """Innovations with the shape of the fitted errors, where the setting has that effect."""
        change = self.setting("resample", True)
        return change if change and self._changed("resample", True).resamples else None

    @property
    def integrated(self) -> Suggestion | None:
        """A model that follows a random walk."""
        if "integrated" in self.settings:
            return self.setting("integrated", True)
        return self.model("FIARMA", "integrated=True")

    @property
    def stationary_draws(self) -> Suggestion | None:
        """Dropping the explosive draws, if enough others are left."""
        if not self.fit.can_drop_explosive_draws():
            return None
        return Suggestion("fit.given_stationary(), which keeps the other draws", "given_stationary")
