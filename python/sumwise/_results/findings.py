"""What the checks find: warnings that a number may be wrong, and notes that help to read it."""

import copy
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

_TERM = re.compile("`([^`]*)`")


class Finding(str):
    """A note or a warning. It is its text, with a code by which a program can tell it.

    Attributes:
        code: A word such as ``"chains-disagree"``. It stays the same when the text changes.
        fields: The numbers and names that the text was made from.

    Examples:
        >>> import sumwise as sw
        >>> r = sw.estimate(["a", "a", "b"], [5, 5, 5], p=[2, 2, 1])
        >>> [note.code for note in r.notes]
        ['never-varied']
    """

    __module__ = "sumwise"

    # The defaults are those of a remark that was pickled before there were codes.
    code: str = "unclassified"
    fields: Mapping[str, Any] = {}
    _template: str | None = None
    _is_warning = True
    _warns_alone = False
    _spares_baseline = False
    _parts: NDArray[np.bool_] | None = None


class Phrase(str):
    """A field in our own words, whose terms in backticks a front end may replace."""


@dataclass(frozen=True)
class Kind:
    """A kind of finding. Each is declared beside its limit and its check, and called with fields.

    Texts are format templates. Names of Python's arguments and calls stand in backticks, so that
    a front end can put its own there. Users' text enters only through fields, and stays as it is.

    Attributes:
        code: Words in lower case, joined by hyphens. It is public, and can never change.
        meaning: One short sentence with no fields, for the manual's list.
        text: What was seen. A function gets the fields, and returns the template.
        cure: What to do, with no fields. It ends the text, and stands in the manual's list.
        is_warning: Whether the number may be wrong. Otherwise the finding is a note.
        spares_baseline: Whether ``plain`` is unaffected.
    """

    code: str
    meaning: str
    text: str | Callable[..., str]
    cure: str = ""
    _: KW_ONLY
    is_warning: bool = True
    spares_baseline: bool = False

    def __call__(
        self, *, cure: str | None = None, parts: NDArray[np.bool_] | None = None, **fields: Any
    ) -> Finding:
        """A finding of this kind.

        Args:
            cure: A template in place of the usual cure, where this call needs another.
            parts: Which real parts of the value it is about. By default, the whole result.
            fields: Numbers, strings and tuples of them.
        """
        text = self.text if isinstance(self.text, str) else self.text(**fields)
        template = f"{text} {self.cure if cure is None else cure}".rstrip()
        finding = Finding(_filled(template, fields, {}))
        finding.code, finding.fields, finding._template = self.code, fields, template
        finding._is_warning, finding._spares_baseline = self.is_warning, self.spares_baseline
        finding._parts = parts
        return finding


def worded(finding: Finding, vocabulary: Mapping[str, str]) -> str:
    """The text with a front end's own terms, such as ``{"log_z": "--log-z"}``."""
    if finding._template is None:
        return str(finding)
    return _filled(finding._template, finding.fields, vocabulary)


def _filled(template: str, fields: Mapping[str, Any], vocabulary: Mapping[str, str]) -> str:
    def in_terms(text: str) -> str:
        return _TERM.sub(lambda term: vocabulary.get(term[1], term[1]), text)

    own = {name: in_terms(item) for name, item in fields.items() if isinstance(item, Phrase)}
    return in_terms(template).format_map({**fields, **own})


def as_note(finding: Finding, *, warns_alone: bool = False) -> Finding:
    """The same finding where it does no harm; but with ``warns_alone``, for its own parts alone."""
    return _changed(finding, _is_warning=False, _warns_alone=warns_alone)


def about(finding: Finding, parts: NDArray[np.bool_] | None) -> Finding:
    """The same finding about other real parts, or about the whole result."""
    return _changed(finding, _parts=parts)


def applying_to(findings: Iterable[Finding], parts: NDArray[np.intp]) -> list[Finding]:
    """The findings of a result that keeps only some real parts."""
    kept = []
    for each in findings:
        if each._parts is None:
            kept.append(each)
        elif (own := each._parts[parts]).any():
            is_warning = each._is_warning or (each._warns_alone and bool(own.all()))
            kept.append(_changed(each, _parts=own, _is_warning=is_warning))
    return kept


def _changed(finding: Finding, **attributes: Any) -> Finding:
    changed = copy.copy(finding)
    vars(changed).update(attributes)
    return changed
