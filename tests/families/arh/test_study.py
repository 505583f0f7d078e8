import numpy as np
import pytest

import bayesfts as bf
from tests.benchmarks.arh_study import REFERENCE, gaps


@pytest.fixture(scope="module")
def study():
    return bf.arh_study(1, list(REFERENCE), seed=1)


def test_example_1_matches_the_reference_table(study):
    assert max(abs(gap) for *_, gap in gaps(study)) < 3
    np.testing.assert_allclose(study["estimation_limit"], 1.308, atol=5e-4)


@pytest.mark.parametrize("error", ["estimation", "prediction"])
def test_errors_reach_the_theorems_limits(study, error):
    rows = study.loc[2000].drop("paper")
    assert (abs(rows[error] - rows[f"{error}_limit"]) < 3 * rows[f"{error}_se"]).all()


def test_standard_errors_match_the_limiting_law(study):
    # T(ρ̂ − ρ)² tends to (1 − ρ²)χ²₁ in each score, which has variance 2(1 − ρ²)².
    a = 2.0 ** np.arange(1, 6)
    expected = np.sqrt(2 * np.sum((1 - (a / (a + 1.01)) ** 2) ** 2) / 1000)
    assert study.loc[(2000, "moment"), "estimation_se"] == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize(("example", "decay", "sizes"), [(2, 1.1, [5, 5]), (3, 2, [2, 3])])
def test_the_other_examples_have_their_own_spectra(example, decay, sizes):
    rows = bf.arh_study(example, [50, 250], replications=10, seed=1).xs("mode", level=1)
    assert rows["components"].tolist() == sizes
    limit = sum(k**-decay * (1 - (2**k / (2**k + 1.01)) ** 2) for k in range(1, sizes[1] + 1))
    assert rows.loc[250, "prediction_limit"] == pytest.approx(limit)


def test_example_3_has_the_numbers_of_components_in_the_papers_table_6():
    rows = bf.arh_study(3, replications=2, seed=1).xs("mode", level=1)
    assert rows["components"].tolist() == [3, 4, 5, 5, 5, 5, 6, 6]


@pytest.mark.parametrize(
    "options", [{"example": 4}, {"lengths": []}, {"lengths": [2.5]}, {"replications": 1}]
)
def test_bad_arguments_are_refused(options):
    with pytest.raises(bf.InputError, match=next(iter(options))):
        bf.arh_study(**options)
