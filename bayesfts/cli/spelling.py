"""The library's advice in the command's own words, so that it names only options that exist here.

A setting with a flag of its own gets that flag, any other gets `--set`, and a model gets `--model`.
"""

import ast
import re
import shlex

#: The models that `--model` names, and their types.
FAMILIES = {
    "arh": "ARH",
    "farma": "FARMA",
    "factors": "PredictiveFactors",
    "oparch": "OpARCH",
    "fiarma": "FIARMA",
    "latent": "Latent",
}
REFERENCES = {
    "naive": "Naive",
    "mean": "Mean",
    "historical": "Historical",
    "diebold-li": "DieboldLi",
    "pointwise-arch": "PointwiseARCH",
}

#: Arguments that have a flag of the same name.
FLAGS = frozenset(
    (
        *("method", "draws", "tune", "target_accept", "iterations", "compiler", "samples"),
        *("covariates", "history", "partial", "times", "last", "steps", "unknown", "quantiles"),
        *("reduce", "between", "timezone", "period", "where"),
        *("mean", "mean_half_life", "scale", "transform", "holidays", "half_life", "bounds"),
        *("outliers", "remainder", "season", "volatility", "nonlinear", "innovations"),
    )
)
#: Settings of models that advice names, and that only `--set` reaches.
SETTINGS = frozenset(
    (
        *("p", "q", "rank", "signed", "positive", "integrated", "memory", "estimator", "splines"),
        *("spillover", "leverage", "stationary", "resample", "constant_variance", "bandwidth"),
    )
)

_NAMES = {kind: name for name, kind in (FAMILIES | REFERENCES).items()}
_VALUE = r"'[^']*'|\w*\((?:[^()]|\([^()]*\))*\)|\[[^\]]*\]|-?\d+(?:\.\d+)?|True|False|None"
_CODE = re.compile(
    r"(?<![\w'])'[^']*'(?!\w)"  # the user's own text, in quotes
    rf"|(?<![^\s(])(?:(?P<name>\w+)=(?P<value>{_VALUE})?"
    rf"|(?:the Bayesian )?(?P<twin>classical\.)?(?P<kind>{'|'.join(_NAMES)})"
    r"\((?P<arguments>(?:[^()]|\([^()]*\))*)\))"
    r"(?: \((?P<flags>--[^()]*)\))?(?=[.,:;)]*(?:\s|$))"
)
_METHODS = {"plot_autocorrelation()": "the autocorrelation", "backtest()": "bayesfts backtest"}
# A sentence about a method that the command does not have.
_PYTHON_ONLY = re.compile(
    r"(?:^|(?<=\.) )(?:Look at plot_|(?:Try|If) [^.]*fit\.given_).*?\.(?= |$)"
)


def flag(name: str) -> str:
    """The option for a Python name."""
    return f"--{name.replace('_', '-')}"


def with_flags(message: str) -> str:
    """`draws=` becomes `--draws`, and `FARMA(p=2)` becomes `--model farma --set p=2`."""
    for method, words in _METHODS.items():
        message = message.replace(method, words)
    return _CODE.sub(_spelled, _PYTHON_ONLY.sub("", message).strip())


def _spelled(found: re.Match[str]) -> str:
    try:
        if found["flags"]:  # it gives both spellings
            return found["flags"]
        if found["kind"]:
            return _model(found["kind"], bool(found["twin"]), found["arguments"])
        if found["name"]:
            return _setting(found["name"], found["value"] or "")
    except (KeyError, SyntaxError, ValueError):  # it is no option, or no value of one
        pass
    return found[0]


def _model(kind: str, is_classical: bool, arguments: str) -> str:
    name, call = _NAMES[kind], ast.parse(f"f({arguments})", mode="eval").body
    assert isinstance(call, ast.Call)
    given = [*zip("pq", call.args, strict=False), *((k.arg, k.value) for k in call.keywords)]
    settings = (_setting(str(key), ast.unparse(value)) for key, value in given)
    prefix = "classical-" if is_classical and name in FAMILIES else ""
    return " ".join([f"--model {prefix}{name}", *settings])


def _setting(name: str, code: str) -> str:
    """The options that give a setting some `code` as its value, which may be empty."""
    if name in ("n", "basis"):
        count = re.fullmatch(r"(?:FPCA\()?(?:n=)?(\d*)(?:\.\.\.)?\)?", code)
        if count is None:
            raise KeyError(name)
        return f"--components {count[1]}".strip()
    if name in SETTINGS or (name in FLAGS and re.match(r"\w+\(", code)):
        word = re.sub(r"^'(\w+)'$", r"\1", code)
        return f"--set {shlex.quote(f'{name}={word}')}"
    if name not in FLAGS:
        raise KeyError(name)
    if code in ("", "True", "False"):
        return flag(f"no_{name}" if code == "False" else name)
    value = ast.literal_eval(code)
    if isinstance(value, tuple | list):
        value = ",".join("" if item is None else str(item) for item in value)
    return f"{flag(name)} {shlex.quote('none' if value is None else str(value))}"
