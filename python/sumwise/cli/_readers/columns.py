"""Which columns the options mean: by name, number or pattern."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property

from sumwise.cli._errors import Failure, listed

_NUMBERS = re.compile(r"([0-9]{1,9})(?:-([0-9]{0,9}))?")
# A comma inside brackets belongs to a name such as theta[1,2].
_COMMA = re.compile(r",(?![^\[(]*[\])])")
_COUNTER_NAME = re.compile(
    r"|unnamed: ?0|__indexlevel0__"
    r"|\.?(index|row|(time|mc)?step|sweep|iter(ation)?|draw|sample|time)"
)


@dataclass(frozen=True)
class Roles:
    """Which columns of one file hold what, counted from 0.

    Attributes:
        reals: The columns of `ColumnOptions.reals`.
        flags: The flag of each of those.
        chain: The column that labels each row's chain, run or group.
        labels: The name of each f.
        other_meaning: What else the options may mean, if anything.
    """

    state: list[int]
    reals: list[int]
    flags: list[str]
    f: list[int]
    count: int | None
    chain: int | None
    labels: list[str]
    other_meaning: str | None

    @cached_property
    def numeric(self) -> frozenset[int]:
        """The columns that must hold numbers."""
        return frozenset([*self.reals, *self.f, *([] if self.count is None else [self.count])])

    @property
    def leading(self) -> int:
        """The column of the mass, or the first f of a series that has none."""
        return (self.reals or self.f)[0]

    @cached_property
    def used(self) -> list[int]:
        """Every column that is read, in order."""
        return sorted({*self.state, *self.numeric, *([] if self.chain is None else [self.chain])})


class NoSuchColumn(Failure):
    """An option names a column that a header lacks."""


@dataclass(frozen=True)
class ColumnOptions:
    """The options that name columns, as they were typed.

    Attributes:
        reals: By flag, those that name one number a row: first the mass, then any other.
        chain_flag: The flag that named ``chain``.
    """

    state: Sequence[str]
    reals: Mapping[str, str]
    f: Sequence[str]
    count: str | None
    chain: str | None
    chain_flag: str = "--chain"

    @property
    def mass(self) -> str:
        """The column of log p, p or the energy, or else the first f."""
        return [*self.reals.values(), *_terms("".join(self.f[:1]))][0]

    @property
    def needs_names(self) -> bool:
        """Whether some column is not given by number."""
        options = filter(None, [*self.state, *self.reals.values(), *self.f, self.count, self.chain])
        return not all(_NUMBERS.fullmatch(term) for option in options for term in _terms(option))

    def roles(self, names: Sequence[str], separator: str | None = None) -> Roles:
        """The columns of a table with these names. A column without a name has an empty one.

        With a ``separator`` the names are paths, which may be given by their ends.
        """
        index = _ColumnIndex(names, separator)
        reals = [index.one(flag, option) for flag, option in self.reals.items()]
        count = None if self.count is None else index.one("--count", self.count)
        chain = None if self.chain is None else index.one(self.chain_flag, self.chain)
        state = index.many("--state", self.state, {*reals, count, chain}, by_name=True)
        f = index.many("--f", self.f, {count, chain})
        labels = list(f.values())
        if len(set(labels)) < len(labels):
            labels = [f"{label} (column {j + 1})" for j, label in f.items()]
        flags = list(self.reals)
        return Roles(list(state), reals, flags, list(f), count, chain, labels, index.other_meaning)


def is_counter_name(name: str) -> bool:
    """Whether a column has no name, or one that row indices and steps have."""
    return _COUNTER_NAME.fullmatch(folded(name.rpartition("/")[2])) is not None


def folded(name: str) -> str:
    """A name without its case and the marks between its words: ``Log P`` is ``log_p``."""
    name = unicodedata.normalize("NFKC", name).casefold().strip()
    return re.sub(r"(?<=[^\W_])[\s_-]+(?=[^\W_])", "", name)


def _terms(option: str) -> list[str]:
    return [term.strip() for term in _COMMA.split(option) if term.strip()] or [option]


def _hint(term: str) -> str:
    if _NUMBERS.fullmatch(term):
        return " (they count from 1)"
    return " (a pattern needs quotes, or the shell puts in files)" if os.path.exists(term) else ""


def _natural_order(name: str) -> list[tuple[int, str]]:
    """A key that puts s2 before s10."""
    pieces = re.split(r"([0-9]+)", name.casefold())
    return [
        (len(piece.lstrip("0")), piece.lstrip("0")) if i % 2 else (0, piece)
        for i, piece in enumerate(pieces)
    ]


class _ColumnIndex:
    def __init__(self, names: Sequence[str], separator: str | None) -> None:
        self.separator = separator
        self.other_meaning: str | None = None
        self.names = [name.strip() for name in names]
        self.exact, self.loose = defaultdict(list), defaultdict(list)
        for j, name in enumerate(self.names):
            if name:
                self.exact[name].append(j)
                self.loose[folded(name)].append(j)

    def one(self, flag: str, option: str) -> int:
        columns = list(self.many(flag, [option], set()))
        if len(columns) > 1:
            numbers = listed(str(j + 1) for j in columns)
            raise Failure(f"{flag} {option} means columns {numbers}: give exactly one")
        return columns[0]

    def many(
        self, flag: str, options: Sequence[str], taken: set[int | None], by_name: bool = False
    ) -> dict[int, str]:
        """Each column with its label. Patterns pass over the columns that are ``taken``."""
        chosen: dict[int, str] = {}
        numerals: dict[bool, str] = {}
        for option in options:
            for term in [option.strip()] if self._named(option) else _terms(option):
                if len(named := self._named(term)) > 1:
                    raise Failure(f"{flag} {term} could be any of {self._choices(named)}")
                columns = named or self._numbered(term)
                if not columns:
                    columns = [j for j in self._matching(term) if j not in taken]
                    # So that a state does not depend on the order of a file's columns.
                    if by_name:
                        columns.sort(key=lambda j: _natural_order(self.names[j]))
                if not columns:
                    problem = f"{flag} {term} matches no column{_hint(term)}"
                    raise NoSuchColumn(f"{problem}; {self._contents()}")
                if term.isdecimal() and named != self._numbered(term):
                    numerals[bool(named)] = term
                if not named:
                    self._check_range(flag, term, columns)
                for j in columns:
                    chosen.setdefault(j, term if named else self.names[j] or f"column {j + 1}")
        if len(numerals) > 1:
            raise NoSuchColumn(
                f"in {flag}, {numerals[True]} is a column's name but {numerals[False]} can only be "
                "a position: give only names, or only ranges of positions such as 1-3"
            )
        return chosen

    def _named(self, term: str) -> list[int]:
        found = self.exact.get(term.strip()) or self.loose.get(folded(term), [])
        if found or not (separator := self.separator):
            return found
        end = separator + term.strip().removeprefix(separator)
        ends = [j for j, name in enumerate(self.names) if (separator + name).endswith(end)]
        return self.exact.get(end[1:]) or ends

    def _choices(self, columns: list[int]) -> str:
        if self.separator:
            return f"{listed(self.names[j] for j in columns)}: give the whole path"
        return f"columns {listed(str(j + 1) for j in columns)}: give a number"

    def _check_range(self, flag: str, term: str, columns: list[int]) -> None:
        """pandas names the columns of spins 1, 2, 3 and so on, and puts its row index first."""
        if len(columns) < 2 or not re.fullmatch(r"[0-9]+-[0-9]+", term):
            return
        numerals = [str(j + 1) for j in columns]
        named = [j for numeral in numerals for j in self.exact.get(numeral, [])]
        if len(named) == len(columns) and set(named) != set(columns):
            titles = listed(self.names[j] or "(unnamed)" for j in columns)
            self.other_meaning = (
                f"{flag} {term} counts positions, so it means the columns {titles}; but columns "
                f"are also named {numerals[0]} to {numerals[-1]}. To mean those, give their "
                f"positions, {min(named) + 1}-{max(named) + 1}, or their names with commas"
            )

    def _numbered(self, term: str) -> list[int]:
        if not (match := _NUMBERS.fullmatch(term)):
            return []
        first = int(match[1])
        last = first if match[2] is None else int(match[2] or len(self.names))
        return list(range(first - 1, last)) if first >= 1 and last <= len(self.names) else []

    def _matching(self, term: str) -> list[int]:
        # Brackets are tried as a set of characters, and then as part of a name such as s[3].
        for pattern in (term, term.replace("[", "[[]")) if set(term) & set("*?[") else ():
            for case in (str, str.casefold):
                names = enumerate(self.names)
                if found := [j for j, n in names if n and fnmatchcase(case(n), case(pattern))]:
                    return found
        return []

    def _contents(self) -> str:
        if any(self.names):
            return f"the columns are {listed((name or '(unnamed)' for name in self.names), 24)}"
        return f"the columns have no names, and are numbered from 1 to {len(self.names)}"
