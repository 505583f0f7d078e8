"""What inference needs of a model. `BayesianModel` describes each member."""

from collections.abc import Hashable, Mapping
from typing import Any, ClassVar, Protocol

from bayesfts.inference.priors import Prior, Slot

#: What may turn a declaration into code. See `compiling.compiled`.
COMPILERS = ("auto", "tape", "nutpie")


class Declaration(Protocol):
    """Priors by name, and a way to write them and a likelihood into a PyMC model."""

    kind: ClassVar[str]

    @property
    def priors(self) -> Mapping[str, Prior]: ...
    @property
    def innovations(self) -> str: ...
    @property
    def slots(self) -> dict[str, Slot]: ...
    def prior(self, name: str) -> Prior | None: ...
    def dims(self, size: int) -> dict[str, int]: ...
    def declare(self, data: Mapping[str, Any], size: int) -> None: ...
    def structure(self) -> Hashable: ...
