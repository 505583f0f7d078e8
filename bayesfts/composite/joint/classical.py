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

_ON_INPUTS = ("input_gain", "input_gain_error")


def estimate(model: ClassicalModel, group: Group, most: int) -> tuple[Variables, dict[str, Any]]:
    """The parameters as one draw, with at `most` so many factors; and the fit's `info`."""
    parts = dict(zip(group.names, group.parts, strict=True))
    found = list(each_series(parts, lambda part: _one(model, part, group.news)).values())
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


def _one(model: ClassicalModel, part: Prepared, news: int) -> Estimate:
    """The news is one more block of FARMA's regression. For ARH, it explains the errors."""
    first, scores = Estimate(""), part.scores
    if not isinstance(model, FARMA):
        first = model.estimate(part)
        errors = scores.values - model.process(first.parameters()).filter(scores).mean[0]
        model, scores = FARMA(0), replace(scores, values=errors, seen=scores.usable(1))
    found = model.estimate(replace(part, encoded=replace(part.encoded, scores=scores)))
    variables = {**first.variables, **found.variables}
    if news:
        (dims, gain), (error_dims, root) = (variables.pop(name) for name in _ON_INPUTS)
        variables["lead"] = ("component", "news"), gain[:, -news:]
        if gain.shape[1] > news:
            inputs = (dims, gain[:, :-news]), (error_dims, root[:-news, :-news])
            variables |= zip(_ON_INPUTS, inputs, strict=True)
    return Estimate(first.method or found.method, variables)
