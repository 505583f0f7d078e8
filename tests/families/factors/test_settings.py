import pytest

import bayesfts as bf


@pytest.mark.parametrize("model", [bf.PredictiveFactors, bf.classical.PredictiveFactors])
def test_both_twins_take_the_rank_and_then_the_horizon(model):
    assert model(3, 5) == model(rank=3, horizon=5)
    assert list(model().to_dict())[:3] == ["type", "rank", "horizon"]


def test_only_the_classical_twin_chooses_its_rank():
    assert (bf.PredictiveFactors().rank, bf.classical.PredictiveFactors().rank) == (2, None)
    with pytest.raises(bf.InputError, match="rank"):
        bf.PredictiveFactors(None)
