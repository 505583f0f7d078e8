"""Sampling a compiled model by NUTS."""

import numpy as np
import xarray as xr

from bayesfts.bayes.compiling import Compiled
from bayesfts.bayes.stack import nutpie
from bayesfts.core import compat
from bayesfts.core.errors import InputError
from bayesfts.core.progress import is_watched
from bayesfts.core.threads import single_threaded
from bayesfts.results.labels import Variables

#: nutpie's statistics that are kept, under the names that ArviZ looks for.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


def sample(
    compiled: Compiled,
    shape: tuple[int, int],
    tune: int,
    target_accept: float,
    rng: np.random.Generator,
    progress: bool,
) -> tuple[Variables, xr.Dataset]:
    """Draws of shape (chain, draw, ...) of every parameter, and the sampler's statistics."""
    with single_threaded():
        # A blocking call would swallow Ctrl-C, and pass off unfinished chains as a result.
        sampler = nutpie.sample(
            compiled.program,
            chains=shape[0],
            draws=shape[1],
            tune=tune,
            target_accept=target_accept,
            seed=int(rng.integers(1, 2**31)),
            save_warmup=False,
            progress_bar=progress and is_watched(),
            blocking=False,
        )
        try:
            trace = sampler.wait()
        except KeyboardInterrupt:
            sampler.cancel()
            raise
        except RuntimeError as error:
            raise InputError(
                f"The sampler could not run this model on this data: {error}"
            ) from error
    posterior, statistics = (compat.group(trace, name) for name in ("posterior", "sample_stats"))
    variables = {name: (dims, posterior[name].values) for name, dims in compiled.dims.items()}
    return variables, statistics[list(_STATISTICS)].rename(_STATISTICS).drop_attrs()
