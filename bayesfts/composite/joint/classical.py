"""The classical twin: each series by least squares, its leaders by ridge, and then the factors."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesfts.composite.joint.design import Group, stacked
from bayesfts.composite.joint.factors import estimate_factors
from bayesfts.composite.joint.part import Part
from bayesfts.core.labels import Variables, label_draws
from bayesfts.curves.several import each_series
from bayesfts.families.farma.classical import FARMA
from bayesfts.model.base import Prepared
from bayesfts.model.classical import ClassicalModel, Estimate


def estimate(model: ClassicalModel, group: Group, most: int) -> tuple[Variables, dict[str, Any]]:
    """The parameters as one draw, with at `most` so many factors; and the fit's `info`."""
    parts = dict(zip(group.names, group.parts, strict=True))
    found = list(each_series(parts, lambda part: _one(model, part)).values())
    each = [
        {k: (dims, np.asarray(v)[None, None]) for k, (dims, v) in e.variables.items()}
        for e in found
    ]
    errors = [
        Part.of(model, part, label_draws(own)).errors()
        for part, own in zip(group.parts, each, strict=True)
    ]
    factors = estimate_factors(errors, [own.variables["covariance"][1] for own in found], most)
    variables = stacked(each, {})
    if factors.loadings.size:
        variables["loadings"] = ("series", "component", "factor"), factors.loadings[None, None]
    return variables, {"method": found[0].method}


def _one(model: ClassicalModel, part: Prepared) -> Estimate:
    """The news is one more block of FARMA's regression. For ARH, it explains the errors."""
    first, scores = Estimate(""), part.scores
    if not isinstance(model, FARMA):
        first = model.estimate(part)
        errors = scores.values - model.process(first.parameters()).filter(scores).mean[0]
        model, scores = FARMA(0), replace(scores, values=errors, seen=scores.usable(1))
    # As a linear model, it gives the coefficients of all the features as one matrix.
    linear, space = replace(model, nonlinear=False), part.space
    found = linear.estimate(replace(part, encoded=replace(part.encoded, scores=scores)))
    variables = {**first.variables, **found.variables}
    if "input_gain" in variables:
        own_width = space.input_features + (space.size if space.surface else 0)
        own, lead = np.split(variables.pop("input_gain")[1], [own_width], axis=1)
        variables |= replace(model, season=None)._named_blocks(own)
        variables |= {"lead": (("component", "news"), lead)} if lead.size else {}
    return Estimate(first.method or found.method, variables)
