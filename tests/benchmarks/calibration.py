"""Whether posteriors are right: simulation-based calibration, ADVI against NUTS, and gaps."""

import warnings
from dataclasses import replace
from unittest.mock import patch

import numpy as np
from scipy import stats

import bayesfts as bf
from bayesfts.core.arrays import Scores
from bayesfts.families.factors.process import Factors
from bayesfts.model.base import Prepared
from tests.benchmarks._report import data_file, table, verdict
from tests.gaps import one_step_rmse, with_gaps

REPLICATIONS = 300
LENGTH = 80
RANKS = 100
LEVEL = 0.01
TWO = {"basis": bf.Fourier(2), "mean": "zero"}

# A name, the model, its method, and the parameters whose ranks are tested.
FAMILIES = [
    ("ARH, exact", bf.ARH(**TWO), "exact", ["rho", "sigma"]),
    ("ARH, Student-t", bf.ARH(innovations="student", **TWO), "nuts", ["rho", "sigma", "nu"]),
    ("FARMA(1, 0)", bf.FARMA(**TWO), "nuts", ["ar", "covariance"]),
    ("FARMA(1, 1)", bf.FARMA(1, 1, **TWO), "nuts", ["ar", "ma", "covariance"]),
    ("PredictiveFactors(1)", bf.PredictiveFactors(1, **TWO), "nuts", ["ar"]),
    ("OpARCH(1, 1)", bf.OpARCH(1, 1, **TWO), "nuts", ["omega", "alpha", "beta"]),
    ("FIARMA(1, 0)", bf.FIARMA(1, 0, **TWO), "nuts", ["d", "ar", "covariance"]),
]


def admissible(process):
    """Stationary and invertible draws. Prior and posterior are both cut down to these."""
    linear = getattr(process, "short", process)
    return process.stationary() & (linear.invertible() if hasattr(linear, "invertible") else True)


def simulate(process, rng):
    """Scores after a fixed start, which is what the likelihoods condition on."""
    if hasattr(process, "memory"):  # long memory has no past that could be fixed
        return process.simulate(LENGTH, rng)[0]
    series = [np.ones(2)] * process.lags
    cursor = process.start(Scores.complete(np.array(series)), LENGTH)
    while len(series) < LENGTH:
        law = cursor.law()
        scores = law.mean + law.scale * process.noise.draw((1,), rng)
        cursor.advance(scores)
        series.append(scores[0])
    return np.array(series)


def replications(model, method, names, rng):
    """Yield the ranks of true parameters among posterior draws, and whether NUTS diverged.

    The priors are on standardised scores, so the simulated scores go straight to the sampler.
    """
    template = bf.classical.ARH(**TWO).fit(rng.normal(size=(LENGTH, 8)))
    reduced = isinstance(model, bf.PredictiveFactors)
    source = bf.FARMA(**TWO) if reduced else model
    prior = replace(template, model=source, posterior=source.sample_prior(template, 1000, rng))
    for position in np.flatnonzero(admissible(prior.process()) | reduced):
        truth = prior.parameters(np.array([position]))
        scores = simulate(source.process(truth), rng)
        if np.abs(scores).max() > 100:  # choosing by the data alone leaves ranks uniform
            continue
        if reduced:
            factors = Factors.of(truth["ar"][:, 0], scores, template.space.scale, model.rank)
            truth["ar"] = factors.operator(template.space.scale)[:, None]
        encoded = replace(template.encoded, scores=Scores.complete(scores))
        data = Prepared(template.curves, template.covariates, template.space, encoded)
        with patch.object(type(model), "_prepare", return_value=data):
            fit = model.fit(None, method, draws=500, tune=250, chains=1, seed=rng, progress=False)
        kept = np.flatnonzero(admissible(fit.process()) | reduced)
        if len(kept) >= RANKS:
            draws = fit.parameters(kept[np.arange(RANKS - 1) * len(kept) // (RANKS - 1)])
            ranks = [np.sum(draws[name] < truth[name], axis=0).ravel() for name in names]
            yield np.concatenate(ranks), bool(fit.convergence and fit.convergence.divergences)


def calibration_row(name, model, method, names):
    rng = np.random.default_rng(1)
    found = zip(range(REPLICATIONS), replications(model, method, names, rng), strict=False)
    ranks, diverged = map(np.array, zip(*(result for _, result in found), strict=True))
    uniform = (ranks + rng.random(ranks.shape)) / RANKS
    # Folding the ranks about the middle makes the same test see a posterior of the wrong width.
    both = np.hstack([uniform, np.abs(2 * uniform - 1)])
    pvalue = min(both.shape[1] * stats.cramervonmises(both, "uniform").pvalue.min(), 1.0)
    covered = np.mean(np.abs(uniform - 0.5) < 0.45)
    figures = f"{diverged.mean():.1%}", f"{covered:.1%}", f"{pvalue:.2g}"
    passed = pvalue > LEVEL and 0.87 <= covered <= 0.93 and diverged.mean() < 0.03
    return name, len(ranks), ranks.shape[1], *figures, verdict(passed)


def variational_rows():
    traffic = bf.datasets.traffic()[-365:]
    returns = bf.OpARCH(1, 1).simulate(500, alpha=[[0.2] * 3], beta=[[0.6] * 3], seed=1)
    options = {"draws": 750, "chains": 2, "seed": 1, "progress": False}
    for name, model, _, names in FAMILIES[1:]:
        curves = returns if isinstance(model, bf.OpARCH) else traffic
        model = replace(model, basis=bf.FPCA(3), mean="auto")
        exact = model.fit(curves, **options).parameters()
        for method in "advi", "fullrank_advi":
            fit = model.fit(curves, method, **options)
            nuts, rough = (
                np.hstack([draws[key].reshape(len(draws[key]), -1) for key in names])
                for draws in (exact, fit.parameters())
            )
            ratio = rough.std(axis=0) / nuts.std(axis=0)
            shift = np.abs(rough.mean(axis=0) - nuts.mean(axis=0)) / nuts.std(axis=0)
            figures = np.median(ratio), ratio.min(), np.median(shift), shift.max()
            settled = "yes" if fit.info["converged"] else "no"
            yield name, method, settled, *(f"{figure:.2f}" for figure in figures)


def gaps(data):
    if path := data_file(data, "elec_price_spain_2014.csv"):
        prices = bf.read_curves(path)
        options = {"draws": 300, "tune": 300, "chains": 1}
        whole, gappy = (
            one_step_rmse(bf.FARMA(), given, prices, **options)
            for given in (prices, with_gaps(prices, seed=1))
        )
        print("FARMA() on Spanish prices without 10% of points and 3% of curves, last 60 days\n")
        rise = gappy / whole - 1
        table(
            ["RMSE, complete", "RMSE, with gaps", "Rise", "Target: under 10%"],
            [(whole, gappy, f"{rise:.1%}", verdict(rise < 0.1))],
        )


def run(data):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bf.BayesFTSWarning)
        print(f"Simulation-based calibration (Talts et al. 2018): {LENGTH} curves, 2 components\n")
        header = ["Model", "Runs", "Parameters", "Runs that diverged", "90% intervals cover"]
        table(
            [*header, "Uniform ranks, p (Bonferroni)", f"Target: under 3%, 87–93%, p > {LEVEL}"],
            (calibration_row(*family) for family in FAMILIES),
        )
        print("Variational posteriors against NUTS, in NUTS's deviations: 3 components\n")
        header = ["Model", "Method", "Settled", "Deviation, median", "Deviation, least"]
        table([*header, "Shift, median", "Shift, most"], variational_rows())
        gaps(data)
