"""Saved fits at the command line, which remember how their files were read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from bayesfts.cli.grouping import Grouping
from bayesfts.cli.messages import say
from bayesfts.cli.reading import Reading
from bayesfts.cli.spelling import flag
from bayesfts.core.errors import InputError, collected_warnings
from bayesfts.core.files import expanded
from bayesfts.curves.recutting import marks_of
from bayesfts.model import storage

_KEY = "command_options"  # of the file's header


def save(fit: Any, path: Path, reading: Reading, grouping: Grouping, earlier: Any = None) -> None:
    """Write a fit, with the options that its data were read by, over any `earlier` ones."""
    stored, given = fit.to_stored(), reading.given() | replace(grouping, joint=False).given()
    options = (earlier.options if earlier else {}) | given
    storage.write(replace(stored, header={**stored.header, _KEY: options}), path)
    say(f"Wrote {path}")


@dataclass(frozen=True)
class Remembered:
    """The options that a saved fit's files were read with, by name."""

    options: dict[str, Any]

    @classmethod
    def of(cls, path: Path) -> "Remembered":
        """From a file that has been loaded, and so is known to be sound."""
        return cls(storage.read_header(path).get(_KEY, {}))

    def completed(
        self,
        fit: Any,
        reading: Reading,
        grouping: Grouping,
        files: Sequence[Path],
        covariates: Sequence[Path],
    ) -> tuple[Reading, Grouping]:
        """The given options with the remembered ones, if newer files can be read so."""
        if not all(expanded(path).is_file() for path in (*files, *covariates)):
            return reading, grouping  # a pipe can be read only once
        for options in self._candidates(bool(files), bool(covariates)):
            groups = [_filled(given, options) for given in (reading, grouping)]
            if groups[0].marks is None and files and hasattr(fit, "curves"):
                groups[0] = replace(groups[0], marks=marks_of(fit.curves))
            if _can_read(groups[0], groups[1], files, covariates):
                given = reading.given() | grouping.given()
                if added := [flag(name) for name in options if name not in given]:
                    say(f"note: Read with the fit's own {', '.join(added)}.")
                return groups[0], groups[1]
        return reading, grouping

    def _candidates(self, has_curves: bool, has_covariates: bool) -> Iterator[dict[str, Any]]:
        """A header's row would swallow the data of a file with no titles, so that comes last."""
        for_curves = Reading(**_own(Reading, self.options)).beyond_covariates().given().keys() | {
            "by"
        }
        options = {
            name: value
            for name, value in self.options.items()
            if (has_curves or name not in for_curves)
            and (has_covariates or "covariate" not in name)
        }
        if has_curves or has_covariates:
            yield {name: value for name, value in options.items() if name != "header"}
            yield options


def _own(kind: Any, options: dict[str, Any]) -> dict[str, Any]:
    return {field.name: options[field.name] for field in fields(kind) if field.name in options}


def _filled(group: Any, options: dict[str, Any]) -> Any:
    return replace(group, **_own(group, options) | group.given())


def _can_read(
    reading: Reading, grouping: Grouping, files: Sequence[Path], covariates: Sequence[Path]
) -> bool:
    try:
        with collected_warnings():  # they are given when the files are read in earnest
            grouping.covariates(covariates, reading)
            for path in files:
                reading.curves(path) if grouping.column is None else reading.by(
                    path, grouping.column
                )
    except InputError:
        return False
    return True
