"""The whole equation of a fit, as text. Its model gives the lines for the scores."""

import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np

from bayesfts.forecasting.fitted import Fitted
from bayesfts.space import ScoreSpace
from bayesfts.space.design import Design
from bayesfts.space.moving import half_life
from bayesfts.space.transforms import Scaling

#: A heading and its text. An empty heading continues the one above.
Line = tuple[str, str]

_WIDTH, _HEADING = 100, 13


def written(title: str, lines: Iterable[Line]) -> str:
    """The lines under a title, each wrapped beside its heading."""
    indent = " " * (2 + _HEADING + 4)
    rows = (
        textwrap.fill(f"  {heading:<{_HEADING}}{text}", _WIDTH, subsequent_indent=indent)
        for heading, text in lines
    )
    return "\n".join([title, *rows])


def sum_of(terms: Iterable[str]) -> str:
    """Terms joined by their signs. With none, it is 0."""
    return " + ".join(terms).replace("+ −", "− ") or "0"


def lagged(operator: str, series: str, order: int) -> list[str]:
    """Such as Φ1 x(t−1) and Φ2 x(t−2)."""
    return [f"{operator}{lag} {series}(t−{lag})" for lag in range(1, order + 1)]


def scaling_lines(scaling: Scaling) -> list[Line]:
    """How the modelled curve z gives the data y."""
    text = "y(t)" if scaling.name is None else f"{scaling.name} y(t)"
    if scaling.name and "asinh" in scaling.name:
        text = f"asinh((y(t) − {scaling.centre:.4g}) / {scaling.scale:.4g})"
    lines = [("data", f"z(t) = {text}")]
    if scaling.bounds is not None:
        ends = " and ".join(f"{end:g}" for end in scaling.bounds if np.isfinite(end))
        rounded = "rounded, and " if scaling.counts else ""
        lines.append(("", f"y is seen {rounded}cut off at {ends}"))
    return lines


def mean_line(design: Design, inputs: Iterable[str] = ()) -> Line:
    """Each term has a curve of coefficients. `inputs` are those that act in the mean."""
    terms = ["constant"] if design.constant else []
    present = {
        "trend": design.trend,
        "weekday": design.weekdays,
        f"{design.harmonics} annual harmonic(s)": design.harmonics,
        f"{design.holidays} holidays": design.special,
    }
    terms += [name for name, is_there in present.items() if is_there]
    terms += [f"slope·{name}" for name in (*design.covariates, *inputs)]
    return "mean", f"μ(t) = {sum_of(terms)}"


def projected_lines(fit: Fitted, scores: Iterable[Line]) -> list[Line]:
    """The equation of curves that are projected on a basis, round the lines of their `scores`."""
    space, movement = fit.space, fit.space.movement
    curve = (
        f"Σ x_k(t) e_k + u(t), over {space.size} basis function(s) e_k" if space.size else "u(t)"
    )
    if movement.scale_keep is not None:
        curve = f"s(t)·d(t), where d(t) = {curve}"
    level = "" if movement.level_keep is None else "m(t) + "
    lines = [*scaling_lines(space.scaling), ("curves", f"z(t) = μ(t) + {level}{curve}")]
    lines.append(mean_line(space.design, () if space.blocks else space.design.inputs))
    if movement.level_keep is not None:
        lines.append(("level", f"m(t) = {_average('z − μ', movement.level_keep)}"))
    if movement.scale_keep is not None:
        sizes = _average("|s·d|", movement.scale_keep)
        lines.append(("scale", f"s(t) follows {sizes}"))
    return [*lines, *scores, _remainder_line(space)]


def _average(of: str, keep: float) -> str:
    if not keep:
        return f"the last curve's {of}"
    return f"the average of the earlier {of}, with a half-life of {half_life(keep):.3g} curves"


def _remainder_line(space: ScoreSpace) -> Line:
    terms = []
    for share, (first, last) in zip(space.carry, space.rule.windows, strict=True):
        past = f"u(t−{first})" if first == last else f"mean(u(t−1), …, u(t−{last}))"
        if share:
            terms.append(
                past if share == 1 else f"{'−' if share < 0 else ''}{abs(share):.2g} {past}"
            )
    if space.blocks:
        terms.append("the inputs' effect outside the basis")
    return "remainder", f"u(t) = {sum_of([*terms, 'v(t)'])}; v is drawn from its fitted values"


def noise_lines(fit: Fitted) -> list[Line]:
    """The law of ε, going by the parameters that the fit has."""
    model: Any = fit.model
    if not fit.space.size:
        return []
    spread = "covariance" if "covariance" in fit.posterior else "diag(sigma²)"
    if np.array_equal(fit.process(1).noise.factor[0], np.eye(fit.space.size)):
        spread = "I"
    law = f"Normal(0, {spread})"
    if "nu" in fit.posterior and model.innovations == "student":
        law = f"Student-t(nu), with the variance {spread}"
    lines = [("innovations", f"ε(t) ~ {law}")]
    if model.resamples:
        lines.append(("", "forecasts take their skew and tails from the fitted ε"))
    if fit.space.design.spreads:
        other, holiday = fit.space.design.spreads[1:3]
        lines.append(
            ("", f"errors are {holiday:.2g} times as large on holidays, and {other:.2g} near them")
        )
    return lines


def weight_lines(half_life: float | None) -> list[Line]:
    """What a half-life does to the likelihood."""
    if half_life is None:
        return []
    return [("weights", f"a curve's log likelihood counts half for each {half_life:g} of its age")]
