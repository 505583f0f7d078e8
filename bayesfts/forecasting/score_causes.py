"""What each cause adds to the expected curves of a `ScoreLaw`, on the transformed scale.

A cause acts through the mean curves and, where inputs are in the dynamics, through the features and
the remainder. Its part then includes what it did to the earlier curves and they hand on: the linear
dynamics are run from rest over the whole history, driven by that cause alone. So a hot spell is
credited to the temperature, and neither to the recent curves nor to the level.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesfts.core.arrays import Array
from bayesfts.forecasting.chaining import Chain, timeline
from bayesfts.forecasting.paths import Paths
from bayesfts.forecasting.scenarios import latest_rows
from bayesfts.processes.base import Process
from bayesfts.space import ScoreSpace
from bayesfts.space.causes import HOLIDAY, LEVEL, USUAL, Cause, Parts, regressors_by_cause
from bayesfts.space.score_space import input_values

_AVERAGED_DRAWS = 1000


@dataclass(frozen=True, eq=False)
class ScoreCauses:
    """The causes behind a chain's finished `paths`. Its arrays span the history and the future."""

    chain: Chain
    paths: Paths

    @property
    def _space(self) -> ScoreSpace:
        return self.chain.fit.space

    @cached_property
    def _process(self) -> Process:
        return self.chain.fit.process(_AVERAGED_DRAWS)

    @cached_property
    def _timeline(self) -> tuple[Array, pd.DataFrame]:
        return timeline(self.chain.origin)

    @cached_property
    def _regressors(self) -> dict[Cause, Array]:
        (time, table), design = self._timeline, self._space.design
        found = regressors_by_cause(design, time, table.to_numpy(), self.chain.fit.covariates)
        return found | {Cause(name, True): np.zeros_like(found[USUAL]) for name in design.inputs}

    def parts(self) -> Parts:
        """Each cause but the recent curves, whose part is all that these leave."""
        space, first, coming = self._space, self.chain.first, slice(len(self.chain.curves), None)
        found = {cause: own[coming] @ space.coefficients for cause, own in self._regressors.items()}
        found[LEVEL] += self.paths.frame.level
        if space.inputs is None:
            return found
        for cause in found:
            departures = self._departures(cause)
            found[cause] += np.einsum("ij,itj->tj", space.inputs.slopes, departures[:, 0, coming])
            found[cause] += self._waking(cause)[coming]
            if space.blocks is not None:
                response = self._scales * self._response(cause, departures)
                # A moving level has taken up some of the earlier response, and gives that back.
                apart = space.movement.less_level(response, self.chain.encoded.scores.seen[:first])
                taken = response[first] - apart[first]
                if cause == USUAL:  # the calendar's slow terms cannot be told from the level
                    found[cause] += response[coming] - taken
                else:
                    found[cause] += response[coming]
                    found[LEVEL] -= taken
        return found

    @cached_property
    def _scales(self) -> Array:
        """What multiplies the departures, (time, grid). The history is taken at today's scale."""
        return np.pad(self.paths.expected_scales(), ((self.chain.first, 0), (0, 0)), mode="edge")

    def _input(self, cause: Cause) -> int | None:
        """Its position among the inputs, if it is one."""
        names = self._space.design.inputs
        return names.index(cause.name) if cause.is_covariate and cause.name in names else None

    def _given(self, table: Array) -> Array:
        return input_values(self._space.design, table, len(self._space.grid))

    @cached_property
    def _terms(self) -> Array:
        """The inputs' terms, (input, term, time, grid), averaged over any scenarios."""
        space, table, first = self._space, self._timeline[1].to_numpy(), self.chain.first

        def terms(rows: Array) -> Array:
            assert space.inputs is not None
            values = self._given(rows)
            return space.inputs.terms(space.waking.within(values) if space.waking else values)

        found, scenarios = terms(table), self.chain.origin.scenarios
        if scenarios is not None:
            found[:, :, first:] = terms(latest_rows(scenarios, table[first:])).mean(axis=2)
        return found

    @cached_property
    def _usual_terms(self) -> Array:
        """What the calendar would expect of those. With no mean, it is their average."""
        assert self._space.inputs is not None
        found = self._regressors[USUAL] @ self._space.inputs.usual
        if not self._space.design.constant:
            found += (self._terms - found)[:, :, : self.chain.first].mean(axis=2, keepdims=True)
        return found

    def _departures(self, cause: Cause) -> Array:
        """The cause's share of `Inputs.departures`.

        A holiday's coefficients include the weather that it happened to have. Its share takes
        that out again, and the input's own is measured from the calendar alone.
        """
        assert self._space.inputs is not None
        usual, at = self._space.inputs.usual, self._input(cause)
        found = -self._regressors[cause] @ usual
        if cause == USUAL:
            found += self._usual_terms
        if at is not None:
            found[at] = self._terms[at] - self._usual_terms[at]
        return found

    def _waking(self, cause: Cause) -> Array:
        waking, at = self._space.waking, self._input(cause)
        if waking is None or at is None:
            return np.zeros(self._terms.shape[2:])
        given = self._given(self._timeline[1].to_numpy())
        return waking.slopes[at] * (given - waking.within(given))[at]

    def _response(self, cause: Cause, departures: Array) -> Array:
        """What the cause adds to the departures through the dynamics, (time, grid)."""
        space, blocks = self._space, self._space.blocks
        assert blocks is not None
        usual, special = space.calendar(self._timeline[0])
        features = [
            blocks.features(departures),
            usual if cause == USUAL else np.zeros_like(usual),
            special if cause == HOLIDAY else np.zeros_like(special),
        ]
        scores = self._process.response(np.hstack(features))
        if space.surface is not None and (at := self._input(cause)) is not None:
            features.append(self._through_surface(at, scores))
            scores = self._process.response(np.hstack(features))
        remainder = space.rule.response(space.carry, space.driven(departures))
        return scores @ space.loadings + remainder

    def _through_surface(self, at: int, response: Array) -> Array:
        """The nonlinear term, less what it would be with an input at its usual curves.

        The earlier scores, which it also reads, would then lack their linear `response` to it.
        """
        space, (time, table) = self._space, self._timeline
        assert space.surface is not None and space.inputs is not None  # noqa: PT018
        past = self.chain.encoded.scores.values[: self.chain.first]
        scores = np.vstack([past, self.paths.scores.mean(axis=0)])
        given = self._given(table.to_numpy())
        usual = given.copy()
        usual[at] = space.inputs.units[at] * self._usual_terms[at, 0]
        found, without = (
            space.surface.along(own, space.surface.known(time, inputs, space.design.weekends))
            for own, inputs in ((scores, given), (scores - response, usual))
        )
        return found - without
