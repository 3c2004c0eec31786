"""A version in each pickle, so that a later release can convert it and an earlier one refuse it."""

import pickle
from typing import Any, ClassVar


class Versioned:
    """A base for public classes that pickle their attributes, frozen dataclasses too.

    A new attribute needs only a default on the class. For any other change, here or in an object
    held inside, raise ``_pickle_version`` and convert in `_upgraded`. A subclass may define
    ``__getstate__``, returning a dict. Pickles from before there were versions count as version 0.
    """

    _pickle_version: ClassVar[int] = 1

    @classmethod
    def _upgraded(cls, state: dict[str, Any], version: int) -> dict[str, Any]:
        """Today's attributes, from those of an earlier version."""
        return state

    def __reduce__(self) -> tuple[Any, ...]:
        version = self._pickle_version
        return blank, (type(self), version), (version, self.__getstate__() or {})

    def __setstate__(self, stored: Any) -> None:
        version, state = stored if isinstance(stored, tuple) else (0, stored)
        vars(self).update(
            state if version == self._pickle_version else self._upgraded(state, version)
        )


def blank(cls: type[Versioned], version: int) -> Versioned:
    """An object for a pickle to fill. Pickles name this function, so it can never move.

    It runs before the attributes are read, which in a later version may be of unknown classes.
    """
    if version > cls._pickle_version:
        raise pickle.UnpicklingError(
            f"this {cls.__name__} was pickled by a later sumwise, in version {version} of its "
            f"layout, and this one reads up to {cls._pickle_version}: upgrade sumwise"
        )
    return cls.__new__(cls)
