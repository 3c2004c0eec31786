"""Scores the methods of a gallery entry over many repeats, and puts the figures on its page."""

import argparse
import inspect
import re
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import sumwise as sw
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from numpy.typing import ArrayLike

PAGES = Path(__file__).resolve().parents[2] / "docs" / "gallery"


@dataclass
class Answers:
    """One method's results over the repeats, and its mean CPU time with that of the draws."""

    results: list[Any]
    seconds: float

    @property
    def values(self) -> np.ndarray:
        """The estimates, a row for each repeat."""
        return np.array([getattr(result, "value", result) for result in self.results])


@dataclass
class Score:
    """A row of an entry's table. The gains are over the baseline."""

    case: str
    method: str
    error: float
    gain: float
    gain_in_time: float
    coverage: float | None
    warned: float | None


def repeat(
    draw: Callable[[np.random.Generator], Any],
    methods: Mapping[str, Callable[[Any], Any]],
    repeats: int,
) -> dict[str, Answers]:
    """Gives the same draws to each method, which returns an `Estimate` or plain numbers.

    The first method is the baseline.
    """
    rng = np.random.default_rng(0)
    results: dict[str, list[Any]] = {name: [] for name in methods}
    seconds = dict.fromkeys(methods, 0.0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sw.ReliabilityWarning)  # the table counts them
        draws = draw(rng)
        for method in methods.values():  # imports and compilation stay out of the times
            method(draws)
        for _ in range(repeats):
            draws, drawing = timed(draw, rng)
            for name, method in methods.items():
                result, estimating = timed(method, draws)
                results[name].append(result)
                seconds[name] += (drawing + estimating) / repeats
    return {name: Answers(results[name], seconds[name]) for name in methods}


def timed(function: Callable[[Any], Any], argument: Any) -> tuple[Any, float]:
    start = time.process_time()
    return function(argument), time.process_time() - start


def score(
    case: str, answers: Mapping[str, Answers], truth: ArrayLike, part: Any = ()
) -> list[Score]:
    """A row for each method, on the components that `part` indexes in the value and the truth."""
    truth = np.asarray(truth)[part]

    def squared_error(method: Answers) -> float:
        return float(np.mean([(value[part] - truth) ** 2 for value in method.values]))

    def covers(result: sw.Estimate) -> np.ndarray:
        low, high = (np.asarray(end)[part] for end in result.confidence_interval())
        return (low <= truth) & (truth <= high)

    baseline, rows = next(iter(answers.values())), []
    for name, method in answers.items():
        gain = squared_error(baseline) / squared_error(method)
        # Given more time, the baseline makes more draws, and its squared error falls as 1/N.
        gain_in_time = gain * baseline.seconds / method.seconds
        coverage = warned = None
        if isinstance(method.results[0], sw.Estimate):
            coverage = float(np.mean([covers(result) for result in method.results]))
            warned = float(np.mean([bool(result.warnings) for result in method.results]))
        error = squared_error(method) ** 0.5
        rows.append(Score(case, name, error, gain, gain_in_time, coverage, warned))
    return rows


def table(scores: Sequence[Score], repeats: int) -> str:
    """The scores in Markdown."""

    def two_digits(gain: float) -> str:
        return f"{float(f'{gain:.2g}'):,.10g}"

    def percent(share: float | None) -> str:
        return "" if share is None else f"{share:.0%}"

    lines = [
        "| case | method | error | gain, same draws | gain, same time | covered | warned |",
        "| --- | --- | ---: | ---: | ---: | ---: | ---: |",
    ]
    for above, row in zip([None, *scores], scores, strict=False):
        case = "" if above and above.case == row.case else row.case
        cells = [case, row.method, f"{row.error:.1e}", two_digits(row.gain)]
        cells += [two_digits(row.gain_in_time), percent(row.coverage), percent(row.warned)]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join([*lines, "", f"Each figure rests on {repeats:,} repeats."])


def canvas(n_panels: int = 1, **options: Any) -> tuple[Figure, Any]:
    """A figure of the gallery's size, and its panels side by side."""
    return plt.subplots(1, n_panels, figsize=(8, 3.4), layout="constrained", **options)


def plot_spread(panel: Axes, answers: Mapping[str, Answers], truth: float, part: Any = ()) -> None:
    """A dot for each repeat's estimate, in a band for each method, and a line at the truth."""
    for band, method in enumerate(answers.values()):
        values = [value[part] for value in method.values]
        heights = band + np.linspace(-0.3, 0.3, len(values))
        panel.scatter(values, heights, s=9, alpha=0.6, linewidths=0)
    panel.axvline(truth, color="black", linewidth=0.8)
    panel.set_yticks(range(len(answers)), [name.replace("`", "") for name in answers])
    panel.set_ylim(len(answers) - 0.5, -0.5)


def plot_errors(panel: Axes, sizes: Sequence[float], scores: Sequence[Score]) -> None:
    """A line for each method, through its errors at these sizes."""
    for method in dict.fromkeys(row.method for row in scores):
        errors = [row.error for row in scores if row.method == method]
        panel.loglog(sizes, errors, "o-", label=method.replace("`", ""))


def plot_gains(panel: Axes, scores: Sequence[Score]) -> None:
    """For each case, a bar for each method's gain in draws, and a mark for its gain in time."""
    cases = list(dict.fromkeys(row.case for row in scores))
    baseline, *methods = dict.fromkeys(row.method for row in scores)
    width, handles = 0.8 / len(methods), []
    for j, method in enumerate(methods):
        rows = [row for row in scores if row.method == method]
        places = np.arange(len(cases)) - 0.4 + width * (j + 0.5)
        heights = [row.gain - 1 for row in rows]
        handles.append(panel.bar(places, heights, 0.8 * width, bottom=1, color=f"C{j + 1}"))
        (marks,) = panel.plot(places, [row.gain_in_time for row in rows], "kD", markersize=4)
    largest = max(row.gain for row in scores)
    panel.axhline(1, color="black", linewidth=0.8)
    panel.set(yscale="log", ylabel=f"gain over {baseline}")
    panel.yaxis.set_major_locator(LogLocator(subs=[1, 2, 5] if largest < 100 else [1]))
    panel.yaxis.set_major_formatter("{x:g}")
    panel.yaxis.set_minor_formatter("")
    panel.set_xticks(range(len(cases)), [case.replace(", ", "\n") for case in cases])
    labels = [*(method.replace("`", "") for method in methods), "in the same time"]
    panel.legend([*handles, marks], labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def main(study: Callable[[int], tuple[list[Score], Figure]], repeats: int) -> None:
    """Runs an entry from the command line."""
    script = Path(inspect.getfile(study))
    parser = argparse.ArgumentParser(description=inspect.getdoc(inspect.getmodule(study)))
    parser.add_argument("--repeats", type=int, default=repeats)
    parser.add_argument("--publish", action="store_true", help="rewrite the entry's page")
    arguments = parser.parse_args()

    scores, figure = study(arguments.repeats)
    text = table(scores, arguments.repeats)
    print(text)
    figure.savefig((PAGES if arguments.publish else Path()) / f"{script.stem}.png", dpi=110)
    if arguments.publish:
        page = PAGES / f"{script.stem}.md"
        before, _, after = re.split(r"<!-- /?scores -->", page.read_text(encoding="utf-8"))
        page.write_text(f"{before}<!-- scores -->\n\n{text}\n\n<!-- /scores -->{after}", "utf-8")
