"""Results as text and as HTML."""

import html
import math
import sys
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

MAX_ROWS = 24
_SPELLED = {"±": "+/-", "β": "beta", "·": "*", "−": "-", "×": "x"}


def with_error(value: complex, error: float) -> str:
    """``value ± error``, with the error to two digits and the value to the same place."""
    size = max(abs(value.real), abs(value.imag))
    if not math.isfinite(size):
        return "undetermined" if math.isnan(size) else f"{value}"
    if math.isnan(error):
        return f"{value:.6g} ± unknown"
    if error == 0 or math.isinf(error):
        return f"{value:.15g} ± {error:g}"
    if error < size * 1e-15:
        return f"{value:.16g} ± {error:.1e}"
    last_place = _exponent(error, 1) - 1
    leading = _exponent(max(size, error), 15)
    power = 0 if -5 < leading < 9 and last_place < 4 else leading

    def digits(number: float, sign: str = "") -> str:
        rounded = round(number, -last_place) / 10.0 ** (power // 2) / 10.0 ** (power - power // 2)
        return f"{rounded:{sign}z.{max(power - last_place, 0)}f}"

    imaginary = f"{digits(value.imag, '+')}j" if isinstance(value, complex) else ""
    text = f"{digits(value.real)}{imaginary} ± {digits(error)}"
    return f"({text})e{power:+03d}" if power else text


def _exponent(number: float, decimals: int) -> int:
    return int(f"{number:.{decimals}e}".partition("e")[2])


def shown_gain(gain: float) -> str:
    """A variance reduction."""
    return "unknown" if math.isnan(gain) else f"{gain:.3g}"


def counted(number: int, noun: str) -> str:
    """``1 chain``, ``1,000 draws``."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def counts_of(n_draws: int, n_states: int) -> str:
    """``1,000 draws of 57 states``."""
    return f"{counted(n_draws, 'draw')} of {counted(n_states, 'state')}"


def printable(text: str) -> str:
    """Users' text with control characters spelled out, so that it cannot drive a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def _encodable(text: str) -> str:
    """The text with any sign that standard output lacks spelled out."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    for sign, spelling in _SPELLED.items():
        if not sign.encode(encoding, "ignore"):
            text = text.replace(sign, spelling)
    return text.encode(encoding, "backslashreplace").decode(encoding)


@dataclass(frozen=True)
class Page:
    """What a result shows: a table, then facts, notes and warnings."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    facts: Sequence[str]
    notes: Sequence[str]
    warnings: Sequence[str]

    def text(self) -> str:
        """The page for a terminal."""
        rows = (row for row in (self.header, *self.rows) if row)
        table = [[_encodable(printable(cell)) for cell in row] for row in rows]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
        lines += self.facts
        for kind, remarks in (("Note", self.notes), ("Warning", self.warnings)):
            lines += [
                textwrap.fill(printable(f"{kind}: {remark}"), 100, subsequent_indent="  ")
                for remark in remarks
            ]
        return _encodable("\n".join(lines))

    def html(self) -> str:
        """The page for a notebook."""

        def row(tag: str, cells: Sequence[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(c)}</{tag}>" for c in cells) + "</tr>"

        head = f"<thead>{row('th', self.header)}</thead>" if self.header else ""
        body = "".join(row("td", cells) for cells in self.rows)
        remarks = [f"<p>{html.escape(fact)}</p>" for fact in self.facts]
        remarks += [f"<p>Note: {html.escape(note)}</p>" for note in self.notes]
        remarks += [f"<p><strong>Warning:</strong> {html.escape(w)}</p>" for w in self.warnings]
        # The classes keep MathJax from reading a label such as "$a$" as a formula.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<table>{head}<tbody>{body}</tbody></table>{''.join(remarks)}</div>"
        )
