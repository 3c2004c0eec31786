"""Each row's inverse temperature β, from a column or from its file, in β or in temperatures."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sumwise._results.findings import Finding, Kind
from sumwise.cli._errors import Failure
from sumwise.cli._readers.batch import RowBatch

_BOLTZMANN, _AVOGADRO, _ELECTRONVOLT = 1.380649e-23, 6.02214076e23, 1.602176634e-19
_JOULES = {
    "kJ/mol": 1000 / _AVOGADRO,
    "kcal/mol": 4184 / _AVOGADRO,
    "J/mol": 1 / _AVOGADRO,
    "J": 1.0,
    "eV": _ELECTRONVOLT,
    "meV": _ELECTRONVOLT / 1000,
    "hartree": 4.359744722206e-18,
}
# Boltzmann's constant for kelvins, by the unit of energy.
UNITS = {name: _BOLTZMANN / joules for name, joules in _JOULES.items()}

_MISORDERED = Kind(
    "files-misordered",
    "Files' names suggest other temperatures than they were given.",
    "{file} was read as drawn at {given:g}, but its name says {named:g}.",
    "Give the numbers in the order of the files: a pattern puts 1000 before 300.",
)


@dataclass(frozen=True)
class Ladder:
    """How the temperatures are given.

    Attributes:
        boltzmann: Boltzmann's constant, if the user's numbers are temperatures and not β.
        by_file: The user's number for each file, if there is no column of them.
    """

    boltzmann: float | None = None
    by_file: tuple[float, ...] = ()

    def inverted(self, numbers: Any) -> Any:
        """The user's numbers as β, or β as the user's numbers."""
        if self.boltzmann is None:
            return numbers
        with np.errstate(divide="ignore", over="ignore"):
            return 1 / (self.boltzmann * np.asarray(numbers))

    def misordered(self, paths: Sequence[str]) -> list[Finding]:
        """A warning if the files are named after their numbers, but come in another order."""
        words = (re.findall(r"[0-9]+(?:\.[0-9]+)?", os.path.basename(path)) for path in paths)
        named = [{*map(float, each)} & {*self.by_file} for each in words]
        for path, given, own in zip(paths, self.by_file, named, strict=False):
            if all(named) and given not in own and set().union(*named) == {*self.by_file}:
                return [_MISORDERED(file=path, given=given, named=min(own))]
        return []

    def with_betas(self, file: int, batch: RowBatch) -> RowBatch:
        """The batch, from the file with this number, as if it had a column of β."""
        if self.by_file:
            given = np.full(len(batch), self.by_file[file])
        elif (column := batch.reals.get("--temperatures")) is None:
            return batch
        elif not ((given := column) > 0).all():
            row = int(np.argmin(given > 0))
            where = batch.header.place(int(batch.rows[row]), batch.header.roles.reals[1:])
            raise Failure(f"{where}: the temperature is {given[row]}: give kelvins, above 0")
        return replace(batch, reals={**batch.reals, "--betas": self.inverted(given)})
