"""What every model promises."""

from unittest.mock import patch

import numpy as np
import pytest

import bayesfts as bf
from bayesfts.space import ScoreSpace

BAYESIAN = [bf.ARH, bf.FARMA, bf.PredictiveFactors, bf.OpARCH, bf.FIARMA]
CLASSICAL = [getattr(bf.classical, name) for name in bf.classical.__all__]


@pytest.mark.filterwarnings("ignore::bayesfts.BayesFTSWarning")
@pytest.mark.parametrize("family", BAYESIAN + CLASSICAL, ids=lambda family: family.kind)
def test_every_family_works_with_no_arguments(family, tmp_path):
    curves = bf.datasets.el_nino()
    before = curves.copy(deep=True)
    options = {"draws": 100, "tune": 150, "chains": 1} if family in BAYESIAN else {}
    fit = family().fit(curves, seed=1, progress=False, **options)
    fit.save(tmp_path / "fit.nc")
    loaded = bf.load(tmp_path / "fit.nc")
    first, again = (each.forecast(2, seed=1, samples=200).draws for each in (fit, loaded))
    assert first.identical(again)
    assert first.time.values.tolist() == [2011, 2012]
    assert np.isfinite(first).all()
    assert (type(loaded), repr(loaded)) == (type(fit), repr(fit))
    assert curves.identical(before)


def test_simulation_is_seeded_and_spans_the_models_basis():
    model = bf.ARH(basis=bf.Fourier(3), transform="log")
    curves = model.simulate(50, rho=0.5, sigma=[1, 1, 1], grid=np.arange(12), seed=1)
    assert curves.identical(
        model.simulate(50, rho=0.5, sigma=[1, 1, 1], grid=np.arange(12), seed=1)
    )
    harmonics = abs(np.fft.rfft(np.log(curves.values))).max(axis=0)
    assert (harmonics > 1e-9).tolist() == [True, True, *[False] * 5]


@pytest.mark.parametrize(
    ("model", "parameters", "message"),
    [
        (bf.ARH(), {}, "needs the parameter rho="),
        (bf.ARH(), {"roh": 0.5}, "Did you mean 'rho'"),
        (bf.ARH(), {"rho": [0.5, 0.5], "sigma": [1, 1, 1]}, r"shape \(2,\)"),
        (bf.ARH(), {"rho": 50.0}, "explosive"),
        (bf.ARH(), {"rho": 0.5, "nu": 2}, "nu must be above 2"),
        (bf.FARMA(2), {"ar": np.eye(2)}, "needs 2 lag"),
        (bf.FARMA(1), {"ar": np.full((2, 3, 3), 0.1)}, "needs 1 lag"),
        (bf.FARMA(1), {"ar": 0.5, "ma": 0.5}, "needs 0 lag"),
        (bf.FARMA(), {"ar": 0.5, "covariance": [[1, 2], [2, 1]]}, "positive definite"),
        (bf.FARMA(), {"ar": 0.5, "covariance": [[1, 0.9], [0, 1]]}, "symmetric"),
        (bf.ARH(), {"rho": 0.5, "sigma": -1}, "cannot be negative"),
        (bf.ARH(), {"rho": []}, "empty"),
        (bf.ARH(), {"rho": 0.5, "grid": ["a", "b"]}, "increasing numbers"),
        (bf.ARH(), {"rho": 0.5, "grid": [0, np.inf]}, "increasing numbers"),
    ],
)
def test_bad_parameters_for_simulation_are_named(model, parameters, message):
    with pytest.raises(bf.InputError, match=message):
        model.simulate(20, **parameters)


def test_a_fit_and_its_first_forecast_encode_the_curves_once():
    plain = ScoreSpace.projected
    with patch.object(ScoreSpace, "projected", autospec=True, side_effect=plain) as encode:
        bf.classical.FARMA().fit(bf.datasets.el_nino()).forecast()
    assert encode.call_count == 1
