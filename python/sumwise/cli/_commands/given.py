"""What click makes of the flags."""

import math
from contextlib import suppress
from typing import Any

from sumwise.cli._errors import Misuse


def flag(name: str) -> str:
    """The flag that has this name in Python."""
    return "--" + name.replace("_", "-")


class Given(dict[str, Any]):
    """Each flag's value, by its name in Python."""

    def among(self, *names: str) -> list[str]:
        """Those of these flags that were given."""
        return [name for name in names if self[name] is not False and self[name] not in (None, ())]

    def numbers(
        self, name: str, cure: str, above: float = -math.inf, below: float = math.inf
    ) -> list[float]:
        """The numbers in a flag, with commas between them."""
        text = self[name] if isinstance(self[name], str) else ",".join(self[name])
        with suppress(ValueError):
            numbers = [float(word) for word in text.split(",")]
            if all(above < number < below for number in numbers):
                return numbers
        raise Misuse(f"{flag(name)} is {text}: give {cure}")
