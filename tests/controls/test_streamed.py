"""Pooled features batch by batch, and the fit to blocks, as a streamed chain uses them."""

import numpy as np
import pytest
from controls_sites import Pairwise, SpinChain
from scipy.special import expit, logit
from sumwise.controls._discrete.streamed import fit_blocks, pooled_rows
from support import assert_unbiased

MODEL = SpinChain(20, 0.4)


@pytest.mark.parametrize("model", [Pairwise(7), Pairwise(4, 3)])
def test_scales_from_one_draw_keep_the_means_at_zero_and_later_batches_must_match(model):
    x = model.states
    _, scales = pooled_rows(x[:1], model.conditionals, model.log_p(x[:1]), None)
    features, same = pooled_rows(x, model.conditionals(x), model.log_p(x), scales)
    assert same is scales
    np.testing.assert_allclose(model.p @ features, 0, atol=1e-10)
    with pytest.raises(ValueError, match="give every batch the same"):
        pooled_rows(x, model.conditionals, None, scales)


def fitted(rng, conditionals=MODEL.conditionals, offset=0.0):
    sizes = np.array([8] * 150 + [3] + [2] * 40)
    x, noise = MODEL.draw(sizes.sum(), rng), rng.standard_normal(sizes.sum())
    features, scales = pooled_rows(x, conditionals, None, None)
    rows = np.column_stack([x.sum(axis=1) ** 2 + 20 * noise, features, noise + offset])
    means = np.add.reduceat(rows, np.cumsum(sizes) - sizes) / sizes[:, None]
    fit = fit_blocks(means[:, :1], means[:, 1:], sizes, [151, 0, 40], scales)
    return fit, np.average(means[:, 0] - fit.amounts[:, 0], weights=sizes), rows[:, 0].mean()


def test_uneven_blocks_are_corrected_without_bias(rng):
    _, ours, plain = zip(*(fitted(rng) for _ in range(30)), strict=True)
    assert_unbiased(ours, MODEL.squared_sum())
    assert np.var(plain) > 4 * np.var(ours)


def test_features_that_are_not_centred_are_not_used(rng):
    for arguments, code in [
        (
            {"conditionals": lambda x: expit(logit(MODEL.conditionals(x)) / 2)},
            "conditionals-misfit",
        ),
        ({"offset": 0.3}, "means-not-zero"),
    ]:
        fit, _, _ = fitted(rng, **arguments)
        assert ([each.code for each in fit.findings], fit.amounts.any()) == ([code], False)
