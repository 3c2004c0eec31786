"""What is wrong with one draw, as data that each front end can put in its own words."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Fault:
    """The fields that the core attaches to an error about one draw.

    Attributes:
        kind: Why the draw was refused.
        argument: The argument at fault.
        position: The draw's index in its batch. ``None`` in a merge.
        problem: What is wrong and the cure, in the library's terms.
        part: Which real part of f, if it has several.
        given: The value refused.
        kept: The value that the same state had before.
        tolerance: The tolerance that their difference exceeds.
        state: In a merge, the state's hash in hexadecimal.
    """

    kind: Literal["not_finite", "too_large", "disagrees", "other"]
    argument: str
    position: int | None
    problem: str
    part: int | None = None
    given: float | None = None
    kept: float | None = None
    tolerance: float | None = None
    state: str | None = None


def fault_of(error: BaseException) -> Fault | None:
    """The fault behind an error, if it is about one draw."""
    fields = getattr(error, "_fault", None)
    return None if fields is None else Fault(**fields)


def moved(error: BaseException, position: int, place: str | None = None) -> None:
    """Give an error about one draw another position, and a message that starts with ``place``."""
    fields = vars(error)["_fault"]
    fields["position"] = position
    place = place or f"{fields['argument']}[{position}]"
    error.args = (f"{place} {fields['problem']}",)
