"""What results for several series share: looking one up, stacking them, and merging checks."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

from bayesfts.checks.diagnosis import LEVEL
from bayesfts.checks.report import Finding, Report
from bayesfts.core.errors import InputError, suggest
from bayesfts.curves.wording import listed


class UnknownSeries(InputError, KeyError):
    """An `InputError` that is also the `KeyError` which a mapping must raise."""

    __str__ = InputError.__str__


class BySeries(Mapping[Any, Any]):
    """A result with one of its `parts` for each series, by name."""

    parts: Mapping[Any, Any]
    __eq__, __hash__ = object.__eq__, object.__hash__

    def __getitem__(self, name: Hashable) -> Any:
        if name not in self.parts:
            raise UnknownSeries(f"There is no series {name!r}. {suggest(name, self.parts)}")
        return self.parts[name]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.parts)

    def __len__(self) -> int:
        return len(self.parts)

    def _stacked(self, function: Callable[[Any], Any]) -> Any:
        """Each part's array, `stacked`."""
        return stacked({name: function(part) for name, part in self.items()})

    def _tidy(self, function: Callable[[Any], pd.DataFrame]) -> pd.DataFrame:
        """Each part's table, under a new outer level `series`."""
        return pd.concat({name: function(part) for name, part in self.items()}, names=["series"])


def stacked(arrays: Mapping[Any, Any]) -> Any:
    """Arrays along a new dim `series`. Points that a series lacks are NaN."""
    names = pd.Index([*arrays], name="series")
    return xr.concat(list(arrays.values()), names, join="outer", combine_attrs="drop_conflicts")


def long_table(tables: Mapping[Any, pd.DataFrame]) -> pd.DataFrame:
    """Tables one after another, under a first column `series`. Mixed zones give way to UTC."""
    whole = pd.concat(tables, names=["series"]).reset_index("series").reset_index(drop=True)
    stamps = [table["timestamp"] for table in tables.values() if "timestamp" in table]
    if len({str(own.dt.tz) for own in stamps}) > 1:
        if any(own.dt.tz is None for own in stamps):
            raise InputError("Only some series have a known zone. Read them all with timezone=.")
        whole["timestamp"] = pd.to_datetime(whole["timestamp"], utc=True)
    return whole


def joint_report(title: str, fits: Mapping[Any, Any]) -> Report:
    """A finding for each check of the fits' `diagnose`, whose level the series share."""
    findings: dict[str, dict[Any, Finding]] = {}
    for name, fit in fits.items():
        for finding in fit.diagnose().findings:
            findings.setdefault(finding.check, {})[name] = finding
    return Report(title, tuple(map(_merged, findings.values())))


def _merged(findings: Mapping[Any, Finding]) -> Finding:
    """One check's finding for all the series: the worst one's, by Bonferroni's rule."""
    tested = [each.pvalue for each in findings.values() if each.pvalue is not None]
    pvalue = min(min(tested) * len(tested), 1) if tested else None
    problems = {
        name: each
        for name, each in findings.items()
        if not each.ok and not LEVEL / max(len(tested), 1) <= (each.pvalue or 0) < LEVEL
    }
    if problems:
        name = min(problems, key=lambda name: problems[name].pvalue or 0)
        others = [other for other in problems if other != name]
        likewise = f" Likewise in {listed(others)}." if others else ""
        message = f"In {name!r}: {problems[name].message}{likewise}"
        return replace(problems[name], message=message, pvalue=pvalue)
    first = next(iter(findings.values()))
    if not (count := sum(each.status != "skipped" for each in findings.values())):
        return first
    return Finding(first.check, "ok", f"No problem in {count} series.", pvalue=pvalue)
