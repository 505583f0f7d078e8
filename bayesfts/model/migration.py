"""Bringing a fit that an earlier format version stored up to the present one."""

from dataclasses import replace

import numpy as np

from bayesfts.forecasting.score_terms import DOWNWEIGHTED
from bayesfts.model.storage import Stored


def migrated(stored: Stored) -> Stored:
    """One fit's own header and groups. The fits inside it are migrated as each is restored."""
    if stored.version < 2:
        stored = _from_version_1(stored)
    if stored.version < 3:
        stored = _from_version_2(stored)
    return stored


def _from_version_1(stored: Stored) -> Stored:
    """Its remainder had one coefficient, and every covariate was a number in the regression."""
    header, space = stored.header, stored.groups["space"]
    names = header["design"]["covariates"]
    space = space.assign(
        carry=("window", [header["persistence"]]),
        gain=("block", np.zeros(0)),
        doubt=("grid", np.zeros(space.sizes["grid"])),
    )
    design = {**header["design"], "order": names}
    header = {**header, "design": design, "scaling": [0.0, 1.0], "covariates": names}
    return replace(stored, header=header, groups={**stored.groups, "space": space})


def _from_version_2(stored: Stored) -> Stored:
    """Its `volatility="level"` weighted large errors down, which its law must still allow for."""
    if "level_norm" not in stored.groups.get("posterior", ()):
        return stored
    info = {**stored.header["info"], DOWNWEIGHTED: True}
    return replace(stored, header={**stored.header, "info": info})
