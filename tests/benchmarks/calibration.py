"""Whether posteriors are right: simulation-based calibration, ADVI against NUTS, and gaps."""

import warnings
from dataclasses import replace
from unittest.mock import patch

import numpy as np
from scipy import stats

import bayesfts as bf
from bayesfts.composite.joint.bayes import Pooled
from bayesfts.composite.joint.design import Group
from bayesfts.core.arrays import Scores
from bayesfts.families.factors.process import Factors
from bayesfts.inference import compiling
from tests.benchmarks._report import data_file, table, verdict
from tests.families.latent import calibration as latent
from tests.gaps import one_step_rmse, with_gaps

REPLICATIONS = 300
LENGTH = 80
RANKS = 100
LEVEL = 0.005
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
    ("Latent(2)", latent.MODEL, "nuts", []),
]
# FARMA's options. Under a changing variance, the covariance's scale is only a convention.
OPTIONS = [
    ("FARMA(2, 0)", bf.FARMA(2, **TWO), "nuts", ["ar", "covariance"]),
    (
        "FARMA, Student-t",
        bf.FARMA(innovations="student", **TWO),
        "nuts",
        ["ar", "covariance", "nu"],
    ),
    ("FARMA, season", bf.FARMA(season=4, **TWO), "nuts", ["ar", "seasonal", "seasonal_mean"]),
    ("FARMA, nonlinear", bf.FARMA(nonlinear=True, **TWO), "nuts", ["ar", "nonlinear_gain"]),
    (
        "FARMA, OpARCH errors",
        bf.FARMA(volatility=bf.OpARCH(1, 1), **TWO),
        "nuts",
        ["ar", "alpha", "beta"],
    ),
    ("FARMA(1, 0)", bf.FARMA(**TWO), "laplace", ["ar", "covariance"]),
    *(
        (name, model, method, names)
        for name, model, names in [
            ("FARMA, level", bf.FARMA(volatility="level", **TWO), ["ar"]),
            ("FARMA, input", bf.FARMA(bends=1, **TWO), ["ar", "input_gain", "covariance"]),
            ("Joint, 3 series", bf.Joint(bf.FARMA(**TWO), factors=0), ["ar", "lead", "covariance"]),
        ]
        for method in ("nuts", "laplace")
    ),
]
SAMPLING = {"draws": 500, "tune": 250, "chains": 1, "progress": False}


def admissible(process):
    """Stationary and invertible draws. Prior and posterior are both cut down to these."""
    linear = getattr(process, "short", process)
    return process.stationary() & (linear.invertible() if hasattr(linear, "invertible") else True)


def simulate(process, template, rng):
    """Scores after a fixed start, which is what the likelihoods condition on."""
    if hasattr(process, "memory"):  # long memory has no past that could be fixed
        return process.simulate(LENGTH, rng)[0]
    series = [np.ones(2)] * process.lags
    features = None if template.space.surface else template.scores.features
    cursor = process.start(replace(Scores.complete(np.array(series)), features=features), LENGTH)
    while len(series) < LENGTH:
        if template.space.surface:
            cursor.push(process.gain @ bent(template, [*series, np.zeros(2)])[-1])
        law = cursor.law()
        scores = law.mean + law.scale * process.noise.draw((1,), rng)
        cursor.advance(scores)
        series.append(scores[0])
    return np.array(series)


def with_surface(template, rng):
    """A nonlinear term of about unit size, which is held fixed like the basis."""
    surface = template.space.surface
    weights = rng.normal(0, surface.weights.size**-0.5, surface.weights.size)
    surface = replace(surface, weights=weights, held_out=0 * surface.held_out)
    return replace(template, space=replace(template.space, surface=surface))


def bent(template, series):
    """That term's scores along a series."""
    known = template.space.known(template.curves.time.values, template.covariates)
    return template.space.surface.along(np.array(series), known[: len(series)])


def with_level(truth, rng):
    """The level has no prior, so it is set: errors come in runs, and their sizes average 1."""
    errors = rng.multivariate_normal([0, 0], truth["covariance"][0], 5000)
    norm = 1 / errors.var(axis=0)
    norm /= np.sqrt(errors**2 @ norm).mean() ** 2
    level = {"level_reaction": 0.2, "level_memory": 0.7, "level_norm": norm}
    return truth | {name: np.array(value)[None] for name, value in level.items()}


def with_scores(data, values):
    scores = replace(data.encoded.scores, values=values)
    if data.space.surface:
        scores = replace(scores, features=bent(data, values))
    return replace(data, encoded=replace(data.encoded, scores=scores))


def ranks_of(truth, fit, kept, names):
    """The truth's ranks among some of the `kept` draws, and whether NUTS diverged."""
    chosen = kept[np.arange(RANKS - 1) * len(kept) // (RANKS - 1)]
    ranks = [np.sum(fit.posterior[name].values[0, chosen] < truth[name], axis=0) for name in names]
    diverged = bool(fit.convergence and fit.convergence.divergences)
    return np.concatenate([each.ravel() for each in ranks]), diverged


def replications(model, method, names, rng):
    """Yield `ranks_of` true parameters that are drawn from the prior.

    The priors are on standardised scores, so the simulated scores go straight to the sampler.
    """
    curves, inputs = rng.normal(size=(LENGTH, 8)), None
    if "input_gain" in names:
        inputs = {"input": rng.normal(size=(LENGTH, 2)) @ rng.normal(size=(2, 8))}
    reduced = isinstance(model, bf.PredictiveFactors)
    source = bf.FARMA(**TWO) if reduced else model
    template = source._prepare(curves, inputs)
    if template.space.surface:
        template = with_surface(template, rng)
    # Under a season's wide prior, only about one draw in thirteen is stationary.
    draws = source.sample_prior(template, 6000 if "seasonal" in names else 1000, rng)
    prior = bf.Fit(
        source, template.curves, template.covariates, template.space, template.encoded, draws
    )
    for position in np.flatnonzero(admissible(prior.process()) | reduced):
        truth = prior.parameters(np.array([position]))
        if "level_norm" in truth:
            truth = with_level(truth, rng)
        scores = simulate(source.process(truth), template, rng)
        if np.abs(scores).max() > 100:  # choosing by the data alone leaves ranks uniform
            continue
        if reduced:
            factors = Factors.of(truth["ar"][:, 0], scores, template.space.scale, model.rank)
            truth["ar"] = factors.operator(template.space.scale)[:, None]
        with patch.object(type(model), "_prepare", return_value=with_scores(template, scores)):
            fit = model.fit(None, method, seed=rng, **SAMPLING)
        kept = np.flatnonzero(admissible(fit.process()) | reduced)
        if len(kept) >= RANKS:
            yield ranks_of(truth, fit, kept, names)


def joint_replications(model, method, names, rng):
    """The same for related series. How each sees its leaders is held fixed, like the basis."""
    series = {name: bf.as_curves(rng.normal(size=(LENGTH, 8))) for name in "abc"}
    group = model._group(series, None)
    parts, links = [model.model._prepare(curves, None) for curves in series.values()], group.links
    prior = model._label(compiling.prior_draws(model.build(series), 1000, rng), group)
    for draw in range(1000):
        truth = {name: prior[name].values[0, draw] for name in names}
        noise = np.linalg.cholesky(truth["covariance"]) @ rng.normal(size=(LENGTH, 3, 2, 1))
        x = np.ones((LENGTH, 3, 2))
        for time in range(1, LENGTH):
            for at, own in enumerate(links):
                shown = [x[time - 1, [other]] @ links[other].summary for other in own.leaders]
                news = own.news(x[time - 1, [at]], shown, [True, True])[0]
                x[time, at] = truth["ar"][at, 0] @ x[time - 1, at] + truth["lead"][at] @ news
            x[time] += noise[time, ..., 0]
        if np.abs(x).max() > 100:
            continue
        simulated = [with_scores(part, x[:, at]) for at, part in enumerate(parts)]
        data = Group.linked(group.names, simulated, links, group.lags)
        fit = Pooled.fit(model, data, method, seed=rng, **SAMPLING)
        yield ranks_of(truth, fit, np.arange(SAMPLING["draws"]), names)


def latent_replications(model, method, names, rng):
    """`Latent` has no basis to hold fixed, so 40 curves of 3 points are simulated."""
    for _, row in latent.ranks(REPLICATIONS, seed=0).iterrows():
        yield np.minimum(RANKS * row.drop("diverged").to_numpy(), RANKS - 1) // 1, row["diverged"]


def calibration_row(name, model, method, names):
    runs = joint_replications if model.several else replications
    runs = latent_replications if model.any_points else runs
    rng = np.random.default_rng(1)
    found = zip(range(REPLICATIONS), runs(model, method, names, rng), strict=False)
    ranks, diverged = map(np.array, zip(*(result for _, result in found), strict=True))
    uniform = (ranks + rng.random(ranks.shape)) / RANKS
    # Folding the ranks about the middle makes the same test see a posterior of the wrong width.
    both = np.hstack([uniform, np.abs(2 * uniform - 1)])
    pvalue = min(both.shape[1] * stats.cramervonmises(both, "uniform").pvalue.min(), 1.0)
    covered = np.mean(np.abs(uniform - 0.5) < 0.45)
    figures = f"{diverged.mean():.1%}", f"{covered:.1%}", f"{pvalue:.2g}"
    passed = pvalue > LEVEL and 0.87 <= covered <= 0.93 and diverged.mean() < 0.03
    return name, method, len(ranks), ranks.shape[1], *figures, verdict(passed)


def variational_rows():
    traffic = bf.datasets.traffic()[-365:]
    returns = bf.OpARCH(1, 1).simulate(500, alpha=[[0.2] * 3], beta=[[0.6] * 3], seed=1)
    options = {"draws": 750, "chains": 2, "seed": 1, "progress": False}
    for name, model, _, names in FAMILIES[1:-1]:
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
        header = [
            "Model",
            "Method",
            "Runs",
            "Parameters",
            "Runs that diverged",
            "90% intervals cover",
        ]
        table(
            [*header, "Uniform ranks, p (Bonferroni)", f"Target: under 3%, 87–93%, p > {LEVEL}"],
            (calibration_row(*family) for family in FAMILIES + OPTIONS),
        )
        print("Variational posteriors against NUTS, in NUTS's deviations: 3 components\n")
        header = ["Model", "Method", "Settled", "Deviation, median", "Deviation, least"]
        table([*header, "Shift, median", "Shift, most"], variational_rows())
        gaps(data)
