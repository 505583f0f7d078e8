"""The names that saved fits and model files hold."""

import bayesfts as bf
from bayesfts.core.spec import Spec, from_dict


def test_every_public_type_is_saved_under_its_public_name():
    for module, prefix in (bf, ""), (bf.classical, "classical."):
        for name in module.__all__:
            found = getattr(module, name)
            if isinstance(found, type) and issubclass(found, Spec):
                assert found.kind == prefix + name


def test_a_subclass_does_not_take_over_its_parents_name():
    class FARMA(bf.FARMA):
        pass

    assert FARMA.kind == "user.FARMA"
    assert type(from_dict({"type": "FARMA"})) is bf.FARMA
