"""Sampling a compiled model by NUTS."""

from typing import Any

import numpy as np
import pyarrow
import xarray as xr

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError
from bayesfts.core.labels import Variables
from bayesfts.core.progress import LOG_SECONDS, is_watched, progress_bar
from bayesfts.core.threads import single_threaded
from bayesfts.inference.compiling import Compiled
from bayesfts.inference.stack import nutpie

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


def _logged(sampler: Any, total: int) -> Any:
    """Wait for the trace, and now and then count the draws that it has of the `total`."""
    with progress_bar("Sampling by NUTS", total, True) as advance:
        done = 0
        while True:
            try:
                return sampler.wait(timeout=LOG_SECONDS / 3)
            except TimeoutError:
                _, statistics = sampler.inspect().get_arrow_trace()
                count = sum(chain.num_rows for chain in statistics)
                advance(count - done)
                done = count


def sample(
    compiled: Compiled,
    shape: tuple[int, int],
    tune: int,
    target_accept: float,
    rng: np.random.Generator,
    progress: bool,
    cores: int | None = None,
) -> tuple[Variables, xr.Dataset]:
    """Draws of shape (chain, draw, ...) of every parameter, and the sampler's statistics.

    At most `cores` chains run at once, by default one on each core. The draws do not depend on it.
    """
    is_logged = progress and not is_watched()  # nutpie draws its own bars, but writes no log
    with single_threaded():
        # A blocking call would swallow Ctrl-C, and pass off unfinished chains as a result.
        sampler = nutpie.sample(
            compiled.program,
            chains=shape[0],
            draws=shape[1],
            tune=tune,
            cores=cores and min(cores, shape[0]),
            target_accept=target_accept,
            seed=int(rng.integers(1, 2**31)),
            save_warmup=False,
            progress_bar=progress and not is_logged,
            blocking=False,
            return_raw_trace=True,  # converting for ArviZ takes as long as a small fit
        )
        try:
            trace = _logged(sampler, shape[0] * (tune + shape[1])) if is_logged else sampler.wait()
        except KeyboardInterrupt:
            sampler.cancel()
            raise
        except RuntimeError as error:
            raise InputError(
                f"The sampler could not run this model on this data: {error}"
            ) from error
    draws, statistics = trace.get_arrow_trace()

    def column(chains: list[Any], name: str) -> Array:
        """One variable after tuning, with its draws end to end in a row for each chain."""
        kept = (pyarrow.array(chain.column(name))[-shape[1] :] for chain in chains)
        flat = [(part.flatten() if hasattr(part, "flatten") else part) for part in kept]
        return np.stack([part.to_numpy(zero_copy_only=False) for part in flat])

    shapes = compiled.program.shapes
    variables = {
        name: (dims, column(draws, name).reshape(*shape, *shapes[name]))
        for name, dims in compiled.dims.items()
    }
    kept = {new: (("chain", "draw"), column(statistics, old)) for old, new in _STATISTICS.items()}
    return variables, xr.Dataset(kept, {"chain": range(shape[0]), "draw": range(shape[1])})
