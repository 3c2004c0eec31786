"""Whatever a release pickled opens whole, and works as a new object does."""

import pickle
import re
from functools import cache

import numpy as np
import pytest
import sumwise as sw
from promises import objects
from promises.objects import attributes, contents, costly, made, public_items
from sumwise import controls, samplers, sums
from sumwise._results.intervals import IntervalRule
from support import FIXTURES

pytestmark = pytest.mark.filterwarnings("ignore::sumwise.ReliabilityWarning")

RELEASES = {
    path.stem.removesuffix("_objects"): pickle.loads(path.read_bytes())
    for path in sorted(FIXTURES.glob("*_objects.pickle"))
}
new = cache(made)


def stored(kind, prefix=""):
    return [
        pytest.param(name, item, id=f"{release}, {name}")
        for release, kinds in RELEASES.items()
        for name, item in kinds[kind].items()
        if name.startswith(prefix)
    ]


def assert_holds(found, expected, where=""):
    """All that is expected is found. More may be."""
    if isinstance(expected, dict):
        for key, part in expected.items():
            assert_holds(found[key], part, f"{where}.{key}")
    elif isinstance(expected, list | tuple):
        assert len(found) == len(expected), where
        for position, pair in enumerate(zip(found, expected, strict=True)):
            assert_holds(*pair, f"{where}[{position}]")
    elif np.asarray(expected).dtype.kind in "fc":
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-14, err_msg=where)
    else:
        np.testing.assert_array_equal(found, expected, err_msg=where)


def used(item):
    """The answers of an object that can do more work. Later releases may improve them."""
    match item:
        case sw.Accumulator():
            value = item.estimate().value if item.n_draws else None
            item = item.copy()
            item.add(0, None if value is None else np.zeros_like(value), log_p=0)
            return item.estimate().value, item.estimate().log_z.value, item.table().weight
        case sw.ChainAccumulator():
            return (item + item.copy()).n_draws, item.estimate().value
        case sw.KeptDraws():
            return item.mean(np.sqrt).value, item.tail_mean(np.sqrt, 0.5).value, item.top(2)[0]
        case sums.Design():
            return contents(item.draw(3))
        case sums.Plan():
            return item.sample_sizes(relative_error=0.5), item.coefficients_of_variation(25)
        case samplers.Categorical() | samplers.PowerLaw():
            return contents(item.sample(30, 0))
        case controls.Draws():
            return contents(item[1:4].unbounded())
        case controls.Features():
            return objects.with_controls(item).value
    return None


@pytest.mark.parametrize(("name", "item"), stored("objects"))
def test_an_object_opens_whole_and_works(name, item):
    pickled, held = item
    opened, fresh = pickle.loads(pickled), new(name)
    assert isinstance(fresh, type(opened))
    assert_holds(contents(opened), held)
    if type(fresh) is type(opened):
        assert set(attributes(fresh)) <= set(attributes(opened))
    assert repr(opened)
    assert_holds(contents(pickle.loads(pickle.dumps(opened))), held)
    assert_holds(used(opened), used(fresh))


@pytest.mark.parametrize(("name", "item"), stored("objects", "result"))
def test_a_result_is_still_shown_indexed_and_derived_from(name, item):
    result = pickle.loads(item[0])
    assert "<table" in result._repr_html_()
    if result.value is not None:
        for same in (result[...], result.derive(lambda value: value)):
            np.testing.assert_allclose(same.value, result.value)
            np.testing.assert_allclose(same.standard_error, result.standard_error, rtol=1e-5)


@pytest.mark.parametrize(("name", "item"), stored("objects", "sample"))
def test_a_sample_resumes_from_the_values_that_it_kept(name, item):
    sample, asked = pickle.loads(item[0]), []

    def counted(points):
        asked.append(len(points))
        return costly(points)

    counted.__name__ = costly.__name__
    total = sample.total(counted, resume=True)
    assert_holds((total.value, total.covariance), item[1]["total"])
    n_distinct = len(np.unique(sample.indices, axis=0))
    assert (sum(asked) < n_distinct * 0.7) == (name != "sample, unevaluated")
    np.testing.assert_allclose(sample.mean(costly).value, total.value / sample.total().value)


@pytest.mark.parametrize("release", RELEASES)
def test_samples_still_know_their_frequency_elsewhere(release):
    def opened(name):
        return pickle.loads(RELEASES[release]["objects"][f"sample, {name}"][0])

    for name in ("merged", "concatenated", "thinned", "strata by label", "streamed arrays"):
        sample = opened(name)
        twice = sums.merge([sample, opened(name)])
        np.testing.assert_allclose(twice.weights, np.tile(sample.weights / 2, 2))


@pytest.mark.parametrize("release", RELEASES)
def test_pickled_functions_and_classes_are_found(release):
    items, lost = public_items(), []
    for name, pickled in RELEASES[release]["names"].items():
        try:
            assert pickle.loads(pickled) is items[name]
        except (ImportError, AttributeError) as error:
            lost.append(f"{name}: {error}")
    assert not lost, "add rows to sumwise/_moved.py for:\n" + "\n".join(lost)


@pytest.mark.parametrize("release", RELEASES)
def test_every_class_of_a_release_has_a_fixture(release):
    opened = [pickle.loads(pickled) for pickled, _ in RELEASES[release]["objects"].values()]
    items = public_items()
    for kind in (items[name] for name in RELEASES[release]["names"]):
        assert not isinstance(kind, type) or any(isinstance(item, kind) for item in opened), kind


def test_every_rule_for_intervals_has_a_fixture():
    def below(kind):
        return [kind, *(each for child in kind.__subclasses__() for each in below(child))]

    public_items()  # which imports them all
    everything = b"".join(path.read_bytes() for path in FIXTURES.glob("*_objects.pickle"))
    names = [kind.__name__ for kind in below(IntervalRule)[1:]]
    assert [name for name in names if name.encode() not in everything] == []


def test_no_fixture_names_a_folder():
    for path in filter(lambda path: path.is_file(), FIXTURES.rglob("*")):
        assert not re.search(rb"/[a-z]{3,}/[a-z.]{3,}|site-packages", path.read_bytes()), path
