"""Options that several commands share. Each is declared once."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from bayesfts.cli.spelling import flag
from bayesfts.core.errors import InputError

Item = TypeVar("Item")


def option(help: str, *names: str, metavar: str = "", panel: str | None = None) -> Any:
    """A Typer option, for use in `Annotated`. A flag has no `metavar`."""
    return typer.Option(*names, help=help, metavar=metavar, rich_help_panel=panel)


Data = Annotated[
    Path, typer.Argument(metavar="DATA", help="Curves: CSV, TSV, Excel, Parquet or netCDF.")
]
DataOrFit = Annotated[
    Path, typer.Argument(metavar="DATA_OR_FIT", help="Curves to fit, or a saved fit.")
]
Covariates = Annotated[
    list[Path] | None,
    option("A table of covariates, with a row for each curve or hour. Repeatable.", metavar="FILE"),
]
TableFile = Annotated[
    Path | None,
    option(
        "Write the table here: .csv, .tsv, .xlsx, .parquet or .json.", "--out", "-o", metavar="FILE"
    ),
]
AsJson = Annotated[bool, option("Print the table as JSON.", "--json")]
PlotFile = Annotated[Path | None, option("Draw a plot here: .png, .pdf or .svg.", metavar="FILE")]
Samples = Annotated[int | None, option("Simulated paths in a forecast (4000).", metavar="N")]
Recalibrate = Annotated[
    bool, option("Adjust quantiles from their past violations.", "--recalibrate")
]
SeedOption = Annotated[int | None, option("Makes the result repeatable.", metavar="N")]
Jobs = Annotated[int, option("Worker processes.", "--jobs", "-j", metavar="N")]
Quiet = Annotated[bool, option("Show no progress.", "--quiet", "-q")]


@dataclass(frozen=True)
class Group:
    """Options that travel together. A command takes them by taking the class as an argument."""

    def given(self) -> dict[str, Any]:
        """The options that the user set."""
        defaults = asdict(type(self)())
        return {name: value for name, value in asdict(self).items() if value != defaults[name]}

    def refuse(self, reason: str) -> None:
        """Refuse these options, if any was given."""
        if given := self.given():
            raise InputError(f"{flag(next(iter(given)))} does not apply: {reason}.")


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command as Typer should see it, with each `Group` spread into its options."""
    groups, parameters = {}, list[inspect.Parameter]()
    for name, parameter in inspect.signature(command).parameters.items():
        if isinstance(parameter.annotation, type) and issubclass(parameter.annotation, Group):
            members = inspect.signature(parameter.annotation).parameters
            groups[name] = parameter.annotation, members
            parameters += members.values()
        else:
            parameters.append(parameter)

    @functools.wraps(command)
    def spread(**values: Any) -> None:
        for name, (group, members) in groups.items():
            values[name] = group(**{member: values.pop(member) for member in members})
        command(**values)

    signature = inspect.Signature([each.replace(kind=each.KEYWORD_ONLY) for each in parameters])
    spread.__annotations__ = {each.name: each.annotation for each in parameters}
    spread.__signature__ = signature  # type: ignore[attr-defined]
    return spread


def listed(
    name: str, texts: list[str] | None, convert: Callable[[str], Item], like: str
) -> list[Item]:
    """The items of an option that may be repeated, or hold a list with commas."""
    items = []
    for text in (part.strip() for whole in texts or () for part in whole.split(",")):
        try:
            items.append(convert(text))
        except ValueError:
            raise InputError(f"{flag(name)} cannot take {text!r}. Give {like}.") from None
    return items
