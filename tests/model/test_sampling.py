"""When NUTS runs again, and that it says so."""

import numpy as np
import pytest
import xarray as xr

import bayesfts as bf
from bayesfts.inference import nuts
from bayesfts.model.sampling import Sampling, by_nuts


@pytest.mark.parametrize(
    ("model", "divergences", "rates"),
    [
        (bf.Latent(), [10], [0.95]),
        (bf.Latent(), [11, 10], [0.95, 0.99]),
        (bf.Latent(), [50, 50, 50], [0.95, 0.99, 0.998]),
        (bf.Latent(), [300], [0.95]),
        (bf.FARMA(), [1, 0], [0.8, 0.95]),
    ],
)
def test_chains_are_rerun_only_past_the_models_threshold(
    monkeypatch, capsys, model, divergences, rates
):
    tried = []

    def sample(compiled, shape, tune, rate, *_):
        diverging = np.arange(1000)[None] < divergences[len(tried)]
        tried.append(rate)
        return {}, xr.Dataset({"diverging": (("chain", "draw"), diverging)})

    monkeypatch.setattr(nuts, "sample", sample)
    limits = model.target_accept, model.tolerated_divergences
    info = by_nuts(None, Sampling("nuts", 1000, 1), *limits, None, True)[2]
    assert (tried, info["target_accept"]) == (rates, rates[-1])
    assert capsys.readouterr().err.splitlines() == info["reruns"]
    for line, count, rate in zip(info["reruns"], divergences[:-1], rates[1:], strict=True):
        assert line.startswith(f"{count} of 1,000 draws diverged")
        assert line.endswith(f"started again at {rate}.")
