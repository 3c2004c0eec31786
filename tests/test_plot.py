import io
import itertools
import re

import numpy as np
import pytest
import sumwise as sw
from ladders import glass
from matplotlib import pyplot
from matplotlib.figure import Figure
from models import filled, heavy_tailed, part
from scipy import stats
from sumwise import plot
from sumwise.plot import _convergence, _states

PICTURES = [plot.convergence, plot.counts, plot.weights]


@pytest.fixture
def ax():
    return Figure().subplots()


def line(ax, label):
    (found,) = [each for each in ax.lines if each.get_label().startswith(label)]
    return found


def share_outside(ax):
    return float(re.search(r": (.*)%", line(ax, "outside").get_label())[1]) / 100


def test_convergence_shows_each_result_and_its_interval(ax, rng):
    draws = heavy_tailed().draw(1000, rng)
    results = [sw.estimate(**part(draws, slice(n))) for n in (10, 100, 1000)]
    assert plot.convergence(results[::-1], confidence_level=0.9, ax=ax) is ax
    for label, band, estimates in [
        ("plain", ax.collections[0], [result.plain for result in results]),
        ("sumwise", ax.collections[2], results),
    ]:
        assert list(line(ax, label).get_xdata()) == [10, 100, 1000]
        assert list(line(ax, label).get_ydata()) == [each.value for each in estimates]
        ends = {end for each in estimates for end in each.confidence_interval(0.9)}
        assert set(band.get_paths()[0].vertices[:, 1]) == ends


def test_a_replay_ends_at_the_result_and_spreads_as_shorter_runs_do(ax, rng):
    space = heavy_tailed(50)
    scores = []
    for seed in range(30):
        accumulator = filled(space.draw_counts(10**5, rng))
        first = _convergence._replay(accumulator, {}, seed)[-1].plain
        scores.append((first.value - space.mean) / first.standard_error)
    assert stats.kstest(scores, "norm").pvalue > 1e-3
    n_draws, values = line(plot.convergence(accumulator, ax=ax), "sumwise").get_data()
    assert (n_draws[-1], values[-1]) == (10**5, accumulator.estimate().value)
    assert n_draws[0] < 200


@pytest.mark.parametrize(
    ("f", "arguments", "label", "value"),
    [
        ({"a": [1, 1], "b": [2, 2]}, {}, "a", 1),
        ({"a": [1, 1], "b": [2, 2]}, {"component": "b"}, "b", 2),
        ({"a": [1, 1], "log_z": [2, 2]}, {"component": "log_z"}, "log_z", 2),
        ([[[1, 2], [3, 4]]] * 2, {"component": (1, 0)}, "f[1, 0]", 3),
        ([1 + 2j] * 2, {}, "Re f", 1),
        ([1 + 2j] * 2, {"part": "imag"}, "Im f", 2),
        ([1, 1], {"component": "log_z"}, "log Z", 7),
        (None, {}, "log Z", 7),
    ],
)
def test_components(ax, f, arguments, label, value):
    plot.convergence([sw.estimate([0, 0], f, log_p=[7, 7])], ax=ax, **arguments)
    assert (ax.get_ylabel(), *line(ax, "sumwise").get_ydata()) == (label, value)


def test_a_label_is_never_a_formula(ax):
    plot.convergence([sw.estimate([0, 0], {"$\\nonsense{$\x1b": [1, 1]}, p=[1, 1])], ax=ax)
    assert ax.get_ylabel() == "$\\nonsense{$\\x1b"
    ax.figure.savefig(io.BytesIO())


@pytest.mark.parametrize(("n", "rates"), [(500, [1e-3, 0.1, 3, 40, 480]), (10**7, [0.5, 1e6])])
def test_the_band_is_that_of_a_binomial_count_that_is_not_zero(n, rates):
    rates = np.array(rates)
    never = stats.binom.pmf(0, n, rates / n)
    expected = [stats.binom.ppf(never + (1 - never) * q, n, rates / n) for q in (0.005, 0.995)]
    np.testing.assert_allclose(_states._band(rates, n), expected, rtol=2e-6)


def test_counts_tell_independent_draws_from_misuse(rng):
    draws = heavy_tailed(3000).draw(10**6, rng)
    sticky = part(draws, np.arange(10**6) // 5)
    wrong_p = draws | {"log_p": 1.2 * draws["log_p"]}
    sound, *misused = (
        share_outside(plot.counts(filled(each), ax=Figure().subplots()))
        for each in (draws, sticky, wrong_p)
    )
    assert 0.002 < sound < 0.02
    assert min(misused) > 0.15


def test_weights_of_the_three_draws(ax):
    plot.weights(filled({"states": list("AAB"), "p": [2, 2, 1]}), ax=ax)
    rare = 0.43141374905979496
    np.testing.assert_allclose(line(ax, "sumwise").get_data(), [[0, np.log(2)], [rare, 1 - rare]])
    np.testing.assert_allclose(line(ax, "plain").get_ydata(), [1 / 3, 2 / 3])


@pytest.mark.parametrize("picture", PICTURES)
@pytest.mark.parametrize(
    ("log_p", "counts"),
    [([0], [1]), ([0], [5]), ([0, 1], [1, 1]), ([0, -2000], [9, 2]), ([0, 0], [10**18] * 2)],
)
def test_boundary_cases_draw(ax, picture, log_p, counts):
    states = np.arange(len(counts))
    picture(filled({"states": states, "f": states, "log_p": log_p, "counts": counts}), ax=ax)
    ax.figure.draw_without_rendering()
    assert ax.lines or "No state repeated" in ax.texts[0].get_text()


@pytest.mark.parametrize("settings", [{"max_states": 20}, {"compress": True}])
def test_bounded_accumulators_give_what_they_can(ax, rng, settings):
    accumulator = filled(heavy_tailed().draw(5000, rng), **settings)
    assert share_outside(plot.counts(accumulator, ax=ax)) < 0.11
    assert line(plot.weights(accumulator, ax=ax), "sumwise")
    with pytest.raises(ValueError, match="cannot be replayed"):
        plot.convergence(accumulator, ax=ax)


@pytest.mark.parametrize("settings", [{}, {"max_states": 60}])
@pytest.mark.parametrize("is_known", [False, True])
def test_a_proposal_is_shown_against_q(rng, settings, is_known):
    q = np.arange(1, 201) ** -1.2
    states, choices = rng.choice(200, 20_000, p=q / q.sum()), {}
    if is_known:
        choices["log_z_q"] = np.log(q.sum())
    accumulator, of_q = sw.Accumulator(**settings), sw.Accumulator(**settings)
    log_p = np.where(states > 3, -states / 50, -np.inf)
    accumulator.update(states, states, log_p=log_p, log_q=np.log(q[states]))
    of_q.update(states, log_p=np.log(q[states]))
    ax = plot.counts(accumulator, **choices, ax=Figure().subplots())
    assert share_outside(ax) < 0.05
    assert "q/Z" in ax.get_xlabel()
    ours = plot.weights(accumulator, **choices, ax=Figure().subplots())
    theirs = plot.weights(of_q, log_z=choices.get("log_z_q"), ax=Figure().subplots())
    np.testing.assert_allclose(line(ours, "sumwise").get_data(), line(theirs, "sumwise").get_data())
    if not settings:
        ax = plot.convergence(accumulator, **choices, ax=Figure().subplots())
        values = line(ax, "sumwise").get_ydata()
        assert values[-1] == accumulator.estimate(**choices).value
        np.testing.assert_allclose(values[-4:], values[-1], rtol=0.03)


def test_a_noisy_f_cannot_be_replayed(ax, rng):
    draws = heavy_tailed().draw(5000, rng)
    accumulator = filled(draws | {"f": rng.normal(size=5000)}, noisy=True)
    assert share_outside(plot.counts(accumulator, ax=ax)) < 0.05
    assert line(plot.weights(accumulator, ax=ax), "sumwise")
    with pytest.raises(ValueError, match="noisy accumulator cannot be replayed"):
        plot.convergence(accumulator, ax=ax)


def test_without_axes_a_figure_is_made():
    pyplot.switch_backend("agg")
    ax = plot.weights(filled({"states": [0, 0], "p": [1, 1]}))
    assert ax.figure is pyplot.gcf()
    pyplot.close(ax.figure)


def test_bad_arguments(ax):
    result = sw.estimate([0, 0], [[1, 2]] * 2, p=[1, 1])
    for call, error, text in [
        (lambda: plot.counts(result), TypeError, "give the Accumulator"),
        (lambda: plot.weights(sw.Accumulator()), ValueError, "is empty"),
        (lambda: plot.convergence(result), TypeError, "a list of results"),
        (lambda: plot.convergence([]), ValueError, "is empty"),
        (lambda: plot.convergence([result, 3]), TypeError, r"results\[1\] is a int"),
        (lambda: plot.convergence([result], "x"), KeyError, "labelled 'x'"),
        (lambda: plot.convergence([result], slice(2)), ValueError, "pick one number"),
        (lambda: plot.convergence([result], part="abs"), ValueError, "part is 'abs'"),
        (lambda: plot.convergence([result], log_z=0), TypeError, "apply to an Accumulator"),
        (lambda: plot.convergence([result], ax=[ax]), TypeError, "ax is a list"),
    ]:
        with pytest.raises(error, match=text):
            call()


@pytest.mark.parametrize("first", [3, 1000, 2 * 10**6])
@pytest.mark.parametrize("growth", [1.2, 2, 4, 9, 15, 50, 1000])
def test_tick_labels_stay_apart(first, growth):
    ax = Figure(figsize=(3.5, 3)).subplots()
    sizes = [first, int(first * growth) + 1]
    counts = [[n + round(n**0.5), n - round(n**0.5)] for n in sizes]
    plot.convergence([sw.estimate([0, 1], [0, 1], p=[1, 1], counts=n) for n in counts], ax=ax)
    low, high = ax.get_xlim()
    labels = [t for t in ax.get_xticklabels(which="both") if low <= t.get_position()[0] <= high]
    boxes = sorted((t.get_window_extent() for t in labels if t.get_text()), key=lambda b: b.x0)
    assert len(boxes) >= 2
    assert all(left.x1 + 3 < right.x0 for left, right in itertools.pairwise(boxes))


@pytest.fixture
def tempered(rng):
    states = glass(8).draw(rng)
    f = {"E": glass(8).energy[states], "m": glass(8).magnetisation[states]}
    return lambda **options: glass(8).estimate(states, **{"f": f} | options)


def test_temperature_shows_each_average_and_its_interval(ax, tempered):
    r = tempered(at=[1, 2, 0.5])
    assert plot.temperature(r, "m", confidence_level=0.9, ax=ax) is ax
    for label, band, shown in [("MBAR", 0, r.plain["m"]), ("sumwise", 2, r["m"])]:
        assert np.array_equal(line(ax, label).get_data(), [[0.5, 1, 2], shown.value[[1, 0, 2]]])
        ends = set(np.ravel(shown.confidence_interval(0.9)))
        assert set(ax.collections[band].get_paths()[0].vertices[:, 1]) == ends
    assert list(line(ax, "sampled").get_xdata()) == [1 / 0.6, 1, 1 / 1.6]
    assert ax.get_ylabel() == "m"


def test_temperature_shows_log_z_and_derived_results(tempered):
    r = tempered(at=[0, 1])
    derived = r.derive(lambda m: 2 * m[:, 0])
    for result, arguments, label, value in [
        (r, {"component": "log_z"}, "log Z", r.log_z.value),
        (tempered(f=None, at=r.at), {}, "log Z", r.log_z.value),
        (r, {"component": 1}, "m", r.value[:, 1]),
        (derived, {"at": r.at}, "f", derived.value),
    ]:
        ax = plot.temperature(result, **arguments, ax=Figure().subplots())
        np.testing.assert_allclose(line(ax, "sumwise").get_data(), [r.at, value])
        assert (ax.get_xlabel(), ax.get_ylabel()) == ("inverse temperature, β", label)
    for call, error, text in [
        (lambda: plot.temperature(derived), TypeError, "give at=r.at"),
        (lambda: plot.temperature(derived, at=[1, 2, 3]), ValueError, "the 3 entries"),
        (lambda: plot.temperature(tempered(at=1)), ValueError, "at one temperature"),
        (lambda: plot.temperature(r, "x"), KeyError, "labelled 'x'"),
        (lambda: plot.temperature(r, slice(2)), ValueError, "pick one number"),
        (lambda: plot.convergence([r]), ValueError, "use plot.temperature"),
    ]:
        with pytest.raises(error, match=text):
            call()


def test_binning_shows_the_error_of_each_block_length(ax, rng):
    f = rng.normal(size=(1024, 2)).repeat(16, axis=0)
    stream = sw.ChainAccumulator()
    stream.update(None, {"a": f[:, 0], "$b$": f[:, 1]})
    plot.binning(stream.estimate(), "$b$", ax=ax)
    lengths, errors = ax.containers[0].lines[0].get_data()
    assert list(lengths) == [2048, 1024, 512, 256, 128, 64, 32, 16, 1]
    means = [f[:, 1].reshape(-1, int(length)).mean(axis=1) for length in lengths]
    np.testing.assert_allclose(errors.astype(float), list(map(stats.sem, means)))
    assert ax.get_ylabel() == "standard error of $b$"
    with pytest.raises(TypeError, match="whole result"):
        plot.binning(stream.estimate()["a"])
