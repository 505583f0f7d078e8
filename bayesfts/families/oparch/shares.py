"""The weights of a variance equation as functions of free logits.

Each component spends a budget of 1 in turn. The share `memory` goes to β, and the share `reaction`
of the rest to α. In units of what is then left, spillover and half the leverage are S_k and G_k,
so that E h_k = constant + S_k mean(E h) + G_k E h_1. The process is weakly stationary exactly when

    contagion = the spectral radius of [[mean S, mean G], [S_1, G_1]]

is under 1 too. So S + G is a component's `exposure`, scaled to give the chosen contagion. Further
logits `split` a total between S and G, or among lags. The data tells all these apart far better
than it does ω, α and β.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bayesfts.families.oparch.equation import Terms

_LEAST = 1e-9


def _stick(logits: list[Any], xp: Any) -> list[Any]:
    """n + 1 shares that sum to 1, from n logits. Zeros give equal shares."""
    shares, left = [], 1
    for row, logit in enumerate(logits):
        odds = xp.exp(logit) / (len(logits) - row)
        left = left / (1 + odds)
        shares.append(left * odds)
    return [*shares, left]


def _radius(spillover: Any, leverage: Any, xp: Any) -> Any:
    """The contagion of S and G, (component,), either of which may be None."""
    if spillover is None or leverage is None:
        return leverage[0] if spillover is None else spillover.mean()
    first, last = spillover.mean(), leverage[0]
    return (first + last + xp.sqrt((first - last) ** 2 + 4 * spillover[0] * leverage.mean())) / 2


@dataclass(frozen=True)
class Shares:
    """The logits of the pooled `terms`. Unless `stationary`, only the memory must be under 1."""

    terms: Terms
    stationary: bool

    @property
    def _parts(self) -> dict[str, int]:
        """The number of weights that share each total."""
        p, q, spillover, leverage = self.terms
        counts = {"reaction": p, "memory": q, "exposure": spillover + leverage}
        return {name: count for name, count in counts.items() if count}

    @property
    def groups(self) -> list[str]:
        """What each row of logits sets: `reaction`, `memory`, `exposure` or a `split`."""
        return [*self._parts, *["split"] * sum(count - 1 for count in self._parts.values())]

    def _size(self, logit: Any, xp: Any) -> Any:
        return 1 / (1 + xp.exp(-logit)) if self.stationary else xp.exp(logit)

    def weights(
        self, logits: list[Any], contagion: Any, floor: Any, given: Mapping[str, Any], xp: Any
    ) -> dict[str, Any]:
        """Every parameter, from logits in the order of `groups`. `xp` is NumPy or PyTensor.

        `contagion` is a logit too, or None to leave the exposures unscaled. The `floor` is the
        least that h can be, ω / (1 − Σβ). Weights that are `given` are kept as they are.
        """
        totals, found = dict(zip(self._parts, logits, strict=False)), dict(given)
        splits = iter(logits[len(totals) :])
        parts = {
            name: _stick([next(splits) for _ in range(count - 1)], xp)
            for name, count in self._parts.items()
        }
        if "memory" in totals:
            memory = 1 / (1 + xp.exp(-totals["memory"]))
            found["beta"] = xp.stack([memory * part for part in parts["memory"]])
        room = xp.maximum(1 - found["beta"].sum(axis=0), _LEAST) if "beta" in found else 1
        if "omega" not in found:
            found["omega"] = floor * room
        if "reaction" in totals:
            reaction = room * self._size(totals["reaction"], xp)
            found["alpha"] = xp.stack([reaction * part for part in parts["reaction"]])
        if "exposure" not in totals:
            return found

        if self.stationary:
            room = xp.maximum(room - found["alpha"].sum(axis=0), _LEAST)
        names = [name for name in ("spillover", "leverage") if getattr(self.terms, name)]
        exposure = xp.exp(totals["exposure"])
        cross = {name: exposure * part for name, part in zip(names, parts["exposure"], strict=True)}
        if contagion is not None:
            radius = _radius(cross.get("spillover"), cross.get("leverage"), xp)
            room = room * self._size(contagion, xp) / radius
        # Only half of all days are falls, so a unit of G is two of leverage.
        return found | {name: room * cross[name] * (1 + (name == "leverage")) for name in names}
