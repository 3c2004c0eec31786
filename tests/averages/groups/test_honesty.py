"""Coverage, and the findings that are pooled over the groups."""

import numpy as np
import pytest
import sumwise as sw
from prompts import prompts
from scipy import special

pytestmark = pytest.mark.filterwarnings("ignore::sumwise.ReliabilityWarning")


def codes(result):
    return [each.code for each in result.warnings]


def covers(result, exact):
    low, high = result.confidence_interval()
    return (low <= exact) & (exact <= high)


def bfloat16(x):
    bits = np.float32(x).view(np.uint32)
    return ((bits + 0x8000) & 0xFFFF0000).view(np.float32)


@pytest.mark.parametrize(("sharpness", "n"), [(1, 4), (3, 16), (10, 4), (10, 64)])
def test_the_mean_and_the_groups_are_covered(sharpness, n, rng):
    model = prompts(rng, 30, sharpness, n_answers=40)
    results = [sw.estimate_groups(**model.arguments(model.draw(rng, n))) for _ in range(100)]
    exact = model.exact()
    assert (np.mean([covers(r.mean(), exact.mean(axis=0)) for r in results], axis=0) > 0.9).all()
    assert (np.mean([covers(r, exact) for r in results], axis=(0, 1)) > 0.9).all()
    assert sum(bool(r.warnings) for r in results) <= 2


def test_a_sample_of_groups_covers_its_population(rng):
    population = prompts(rng, 3000, 3, n_answers=20)
    exact, hits = population.exact().mean(axis=0), []
    for rows in rng.integers(3000, size=(150, 40)):
        model = type(population)(*(each[rows] for each in population))
        r = sw.estimate_groups(**model.arguments(model.draw(rng, 4)))
        hits.append(covers(r.mean(sampled=True), exact))
    assert (np.mean(hits, axis=0) > 0.9).all()


def test_groups_of_one_draw_err_wide(rng):
    model = prompts(rng, 200, 3, n_answers=20)
    given = model.arguments(model.draw(rng, 1))
    r = sw.estimate_groups(**given)
    assert (r["score"].value == given["f"]["score"][:, 0]).all()
    assert r.mean().standard_error == pytest.approx(r.mean(sampled=True).standard_error, rel=0.01)


@pytest.mark.parametrize("sharpness", [1, 3, 10])
@pytest.mark.parametrize("temperature", [1.5, 1 / 1.5])
def test_a_wrong_temperature_is_warned_once_with_its_multiple(temperature, sharpness, rng):
    model = prompts(rng, 400, sharpness)
    with pytest.warns(sw.ReliabilityWarning, match="fits best") as issued:
        r = sw.estimate_groups(**model.arguments(model.draw(rng, 16, model.log_p / temperature)))
    assert len(issued) == 1
    assert codes(r) == codes(r.mean()) == codes(r[0]) == ["counts-do-not-fit"]
    # Flat distributions have few repeats, which give the multiple to about 0.06.
    error = 0.24 if sharpness == 1 else 0.12
    assert r.warnings[0].fields["multiple"] == pytest.approx(1 / temperature, abs=error)


def test_log_p_from_before_a_cut_is_warned_and_the_cure_is_right(rng):
    model = prompts(rng, 400, 3)
    cut = np.where(model.log_p >= np.sort(model.log_p)[:, -5, None], model.log_p, -np.inf)
    given, log_z = model.arguments(model.draw(rng, 16, cut)), special.logsumexp(cut, axis=1)
    assert "Likely causes: it was taken before a top-k" in sw.estimate_groups(**given).warnings[0]
    r = sw.estimate_groups(**given, log_z=log_z)
    assert not r.warnings
    exact = (special.softmax(cut, axis=1) * model.is_right).sum(axis=1).mean()
    assert abs(r.mean()["right"].value - exact) < 3 * r.mean()["right"].standard_error


def test_frequencies_as_p_and_removed_duplicates_are_warned(rng):
    k = prompts(rng, 200, 3).draw(rng, 16)
    frequencies = (k[:, :, None] == k[:, None]).mean(axis=2)
    assert codes(sw.estimate_groups(k, k, p=frequencies)) == ["counts-do-not-fit"]
    distinct = [np.unique(row) for row in k]
    p = [np.full(row.size, 0.9 / row.size) for row in distinct]
    assert codes(sw.estimate_groups(distinct, distinct, p=p)) == ["counts-do-not-fit"]


@pytest.mark.parametrize("is_shared", [False, True], ids=["own masses", "one model for all"])
def test_log_p_in_bfloat16_is_allowed_for(is_shared, rng):
    model = prompts(rng, 3000, 3, n_answers=4)
    if is_shared:
        model = type(model)(*(each[:1].repeat(3000, axis=0) for each in model))
    given = model.arguments(model.draw(rng, 64))
    r = sw.estimate_groups(**given | {"log_p": bfloat16(given["log_p"])})
    assert not r.warnings
    assert r.diagnostics.log_p_step > 1e-3
    low, high = r.mean().confidence_interval(0.999)
    assert ((low < model.exact().mean(axis=0)) & (model.exact().mean(axis=0) < high)).all()


def test_repeats_in_bfloat16_may_differ_by_a_step(rng):
    model = prompts(rng, 300, 3)
    given = model.arguments(model.draw(rng, 16))
    shaken = bfloat16(given["log_p"] * (1 + rng.normal(size=(300, 16)) * 1e-3))
    r = sw.estimate_groups(**given | {"log_p": shaken})
    assert not r.warnings
    np.testing.assert_allclose(r.mean().value, sw.estimate_groups(**given).mean().value, atol=0.01)


def test_an_f_that_never_varied_is_warned_unless_the_mass_settles_it(rng):
    k = rng.integers(50, size=(20, 8))
    r = sw.estimate_groups(k, k < 0, p=np.full(k.shape, 0.02))
    assert codes(r) == ["never-varied"]
    assert 3 / 160 < r.mean().confidence_interval().high < 6 / 160
    r = sw.estimate_groups(0 * k, k >= 0, p=np.full(k.shape, 0.999), log_p_step=0)
    assert not r.warnings
    assert r.mean().confidence_interval() == pytest.approx((0.999, 1))
