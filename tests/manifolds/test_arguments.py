"""Bad arguments are refused by name."""

import math

import numpy as np
import pytest

from manifolds.arguments import require_integer, require_number


@pytest.mark.parametrize(
    ("ends", "inside"),
    [("[]", [0, 0.5, 1]), ("[)", [0, 0.5]), ("(]", [0.5, 1]), ("()", [0.5])],
)
def test_the_brackets_say_which_ends_belong_to_an_interval(ends, inside):
    for value in (-1, 0, 0.5, 1, 2, math.nan):
        if value in inside:
            assert require_number("share", value, 0, 1, ends) == value
        else:
            with pytest.raises(ValueError, match="share must lie in"):
                require_number("share", value, 0, 1, ends)


def test_only_integers_pass_for_integers():
    assert type(require_integer("count", np.int8(3), 1)) is int
    with pytest.raises(ValueError, match="count must be at least 1"):
        require_integer("count", 0, 1)
    for value in (True, 3.0, "3"):
        with pytest.raises(TypeError, match="count must be an integer"):
            require_integer("count", value, 1)
