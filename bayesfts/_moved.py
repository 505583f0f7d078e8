"""Import paths that an earlier release documented, and that programs may therefore still use."""

import sys
from importlib import import_module
from types import ModuleType

#: Each old module, parents first, and where its names are now.
_MOVED = {
    "bayes": [],
    "bayes.model": ["model.bayesian.BayesianModel"],
    "results": ["checks.report.Report", "checks.report.Finding"],
    "results.convergence": ["checks.convergence.Convergence"],
    "results.linear": ["families.linear.fit.LinearFit"],
    "results.factors": ["families.factors.fit.FactorFit"],
    "results.long_memory": ["families.fiarma.fit.LongMemoryFit"],
    "results.volatility": ["families.oparch.volatility_fit.VolatilityFit"],
    "results.oparch": ["families.oparch.fit.OpARCHFit", "families.farma.fit.VolatileLinearFit"],
}

for _old, _places in _MOVED.items():
    _module = sys.modules[f"bayesfts.{_old}"] = ModuleType(f"bayesfts.{_old}")
    _parent, _, _child = _module.__name__.rpartition(".")
    setattr(sys.modules[_parent], _child, _module)
    for _home, _, _name in (place.rpartition(".") for place in _places):
        setattr(_module, _name, getattr(import_module(f"bayesfts.{_home}"), _name))
