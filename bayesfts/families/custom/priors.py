"""The priors that a user declared, read back from their PyMC model."""

from typing import Any

import numpy as np
import xarray as xr
from pytensor.graph.replace import clone_replace

from bayesfts.inference.compiling import interpreted
from bayesfts.inference.stack import pm, pytensor


def _own(built: Any) -> list[Any]:
    """All the random variables but the package's own for Student-t innovations."""
    return [variable for variable in built.free_RVs if variable.name != "nu_raw"]


def written(built: Any) -> list[str]:
    """Such as "gain ~ Normal(0, 1)"."""
    with interpreted():
        return [pm.printing.str_for_dist(variable) for variable in _own(built)]


def log_densities(built: Any, posterior: xr.Dataset) -> xr.Dataset:
    """Each variable's log density at each draw, given that draw of its parents."""
    variables, shape = _own(built), (posterior.sizes["chain"], posterior.sizes["draw"])
    values = [variable.type() for variable in variables]
    with interpreted():
        densities = [pm.logp(*pair).sum() for pair in zip(variables, values, strict=True)]
        densities = clone_replace(densities, dict(zip(variables, values, strict=True)))
        function = pytensor.function(values, densities, on_unused_input="ignore")
        draws = [posterior[variable.name].values for variable in variables]
        found = np.array([function(*(own[at] for own in draws)) for at in np.ndindex(shape)])
    dims = "chain", "draw"
    columns = zip(variables, found.T.reshape(-1, *shape), strict=True)
    coords = {dim: posterior[dim] for dim in dims}
    return xr.Dataset({variable.name: (dims, own) for variable, own in columns}, coords)
