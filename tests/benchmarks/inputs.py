"""`FARMA` with hourly inputs and fixed settings, and what NUTS and Laplace's method cost."""

import time
import warnings

import bayesfts as bf
from tests.benchmarks import _public
from tests.benchmarks._report import data_file, table

SETTINGS = {"season": 7, "volatility": "level", "weights": "uniform"}
PRICES = bf.FARMA(holidays="DE", transform="asinh", **SETTINGS)
LOAD = bf.FARMA(holidays="US", transform="log", **SETTINGS)


def seconds(model, curves, method="nuts", covariates=None):
    """The CPU time of a fit and a forecast, less any compiling; and the fit."""
    started, clock = time.process_time(), time.perf_counter()
    fit = model.fit(curves, method, covariates=covariates, seed=1, progress=False)
    fit.forecast(covariates=covariates, seed=1).quantiles()
    return time.process_time() - started, time.perf_counter() - clock, fit


def costs(label, curves, cases):
    """Each case is run twice, since a process compiles a kind of model only once."""
    unit = [seconds(bf.FARMA(), curves) for _ in range(2)][1]
    for name, (model, method, covariates) in cases.items():
        first, (cpu, wall, fit) = (seconds(model, curves, method, covariates) for _ in range(2))
        chains = [each.convergence for each in getattr(fit, "members", [fit]) if each.convergence]
        sampling = "; ".join(f"{c.divergences}, {c.rhat:.3f}, {c.ess:.0f}" for c in chains)
        yield label, name, cpu, cpu / unit[0], wall / unit[1], first[0] / unit[0], sampling


def run(data):
    warnings.simplefilter("ignore", bf.BayesFTSWarning)
    spain, germany, load = (
        data_file(data, name)
        for name in ("elec_price_spain_2014.csv", "prices_de.csv.gz", "load_gefcom2014e.csv.gz")
    )
    if not (spain and germany and load):
        return
    rows = [
        ("German prices, MAE", _public.prices(PRICES, germany, 28)[0]),
        ("GEFCom load, scaled quantile loss", _public.load(LOAD, load)),
    ]
    curves = bf.read_curves(spain)
    for method in "nuts", "laplace":
        options = {"fit_options": {"method": method}, "refit_every": 5, "seed": 1}
        crps = bf.backtest(bf.FARMA(), curves, **options).summary()["crps"].iloc[0]
        rows.append((f"Spanish prices, CRPS by {method}", float(crps)))
    table(["FARMA on", "Score"], rows)

    header = ["Data", "Case", "CPU s", "Over FARMA()", "By the clock", "With compiling"]
    header.append("Divergences, R-hat, ESS")
    cases = {"Laplace": (bf.FARMA(), "laplace", None), "Auto": (bf.Auto(), "nuts", None)}
    table(header, costs("Spanish prices", curves, cases))
    curves, inputs = _public.hourly(germany)
    cases = {"Two inputs": (PRICES, "nuts", inputs), "Auto": (bf.Auto("DE"), "nuts", inputs)}
    table(header, costs("1,456 German days", curves[:1456], cases))
