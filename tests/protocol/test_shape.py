import pytest

from protocol.errors import ProtocolError
from protocol.shape import Shape


@pytest.mark.parametrize(
    ("known", "given", "order"),
    [
        (("a", "b"), ["a", "b"], None),
        (("a", "b"), ["b", "a"], [1, 0, 2]),
        (("Temp", "RH"), ["rh ", "TEMP"], [1, 0, 2]),
        (("t", "T"), ["T", "t"], [1, 0, 2]),
        (("a", "b"), None, None),
    ],
)
def test_columns_are_matched_by_name(known, given, order):
    assert Shape(2, known).match(2, given, False) == order


@pytest.mark.parametrize(("known", "given"), [(("a", "b"), ["a", "A"]), (("t", "T"), ["t ", "T"])])
def test_names_that_could_mean_two_columns_are_refused(known, given):
    with pytest.raises(ProtocolError, match="columns differ"):
        Shape(2, known).match(2, given, False)
