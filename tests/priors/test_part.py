import dataclasses

from jaxclust.priors import Prior
from jaxclust.priors._part import describe, rebuild


def test_a_class_that_was_defined_again_can_still_be_saved():
    def define():
        @dataclasses.dataclass(frozen=True)
        class Mine(Prior):
            weight: float

        return Mine

    old, new = define(), define()
    assert rebuild(describe(old(2.0))) == new(2.0)
