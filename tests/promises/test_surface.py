"""Public names, parameters, attributes, flags, JSON keys and codes stay as they were released."""

import pytest
from promises import surface


def test_the_surface_has_only_grown():
    assert not surface.breaks(surface.stored(), surface.present())


def breaks(old, new):
    return surface.breaks(*(dict(surface._callable("f", each)) for each in (old, new)))


@pytest.mark.parametrize(
    "new",
    [
        lambda a, *, c=2: None,
        lambda b, a=1, *, c=2: None,
        lambda a, b, *, c=2: None,
        lambda a, b=0, *, c=2: None,
        lambda a, *, b=1, c=2: None,
        lambda a, /, b=1, *, c=2: None,
        lambda a, d=3, b=1, *, c=2: None,
        lambda a, b=1, *, c=2, d: None,
    ],
)
def test_a_signature_that_could_fail_a_caller_is_caught(new):
    assert breaks(lambda a, b=1, *, c=2: None, new)


def test_a_wider_signature_passes():
    assert not breaks(lambda a, b=1, *, c=2: None, lambda a=0, b=1, c=2, d=3, *, e=4: None)
