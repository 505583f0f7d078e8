"""The report that `Fit.diagnose` returns."""

import textwrap
from dataclasses import dataclass
from typing import Literal

from bayesfts.core.errors import require_choice

_WIDTH = 88


@dataclass(frozen=True)
class Finding:
    """The outcome of one check: what was seen and, if anything, what to try next.

    `pvalue` is that of the check's tests together, and None if it made none.
    """

    check: str
    status: Literal["ok", "problem", "skipped"]
    message: str
    advice: str = ""
    pvalue: float | None = None

    @property
    def ok(self) -> bool:
        """False only for a problem. A check that could not be made finds none."""
        return self.status != "problem"

    def __str__(self) -> str:
        label = f"  {self.check:<14}{self.status if self.ok else 'PROBLEM':<9}"
        parts = ((label, self.message), (" " * len(label), self.advice))
        return "\n".join(
            textwrap.fill(
                text,
                _WIDTH,
                initial_indent=indent,
                subsequent_indent=" " * len(label),
                break_on_hyphens=False,
            )
            for indent, text in parts
            if text
        )


@dataclass(frozen=True, repr=False)
class Report:
    """One finding for each check, in plain words when printed. `report["sampling"]` picks one."""

    model: str
    findings: tuple[Finding, ...]

    @property
    def problems(self) -> tuple[Finding, ...]:
        """The findings that are problems."""
        return tuple(finding for finding in self.findings if not finding.ok)

    @property
    def ok(self) -> bool:
        """Whether no check found a problem."""
        return not self.problems

    def __getitem__(self, check: str) -> Finding:
        named = {finding.check: finding for finding in self.findings}
        require_choice("check", check, named)
        return named[check]

    def __repr__(self) -> str:
        count = len(self.problems)
        verdict = f"{count or 'no'} problem{'' if count == 1 else 's'} found"
        return "\n".join([f"Checks of {self.model}: {verdict}.", *map(str, self.findings)])
