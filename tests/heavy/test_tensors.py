"""The arrays of PyTorch and JAX."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import sumwise as sw
import torch

VALUE = 0.43141374905979496
ROWS, F, P = [[1, 0], [1, 0], [0, 1]], [0, 0, 1], [2, 2, 1]

FORMS = {
    "torch": torch.tensor,
    "gradients": lambda x: torch.tensor(x, dtype=torch.float32, requires_grad=True) * 1,
    "parameter": lambda x: torch.nn.Parameter(torch.tensor(x, dtype=torch.float64)),
    "bfloat16": lambda x: torch.tensor(x, dtype=torch.bfloat16),
    "float8": lambda x: torch.tensor(x, dtype=torch.float8_e4m3fn),
    "jax": jnp.array,
    "jax bfloat16": lambda x: jnp.array(x, jnp.bfloat16),
    "numpy bfloat16": lambda x: np.array(x, jnp.bfloat16),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("container", [lambda x: x, list], ids=["whole", "listed"])
def test_every_argument_is_read(form, container):
    states, f, p, counts = (container(FORMS[form](x)) for x in (ROWS, F, P, [1, 1, 1]))
    assert sw.estimate(states, f, p=p, counts=counts).value == pytest.approx(VALUE)
    np.testing.assert_array_equal(sw.hash_states(states), sw.hash_states(ROWS))
    draws = sw.Accumulator()
    for i in range(3):
        draws.add(states[i], f[i], p=p[i])
    assert draws.estimate().value == pytest.approx(VALUE)


@pytest.mark.parametrize("form", FORMS)
def test_f_can_have_the_kind_of_array_that_was_given(form):
    states = FORMS[form](ROWS)

    def f(batch):
        assert isinstance(batch, torch.Tensor) == isinstance(states, torch.Tensor)
        assert isinstance(batch, jax.Array) == isinstance(states, jax.Array)
        assert batch.dtype == states.dtype
        return batch[:, 1]

    assert sw.estimate(states, f, p=P).value == pytest.approx(VALUE)


def accumulated(states, f):
    draws = sw.Accumulator()
    draws.update(states[0], f, log_p=np.zeros(100))
    return draws.estimate()


CALLS = {
    "estimate": lambda x, f: sw.estimate(x[0], f, log_p=np.zeros(100)),
    "update": accumulated,
    "chains": lambda x, f: sw.estimate_chains(x, f, log_p=np.zeros((8, 100))),
    "listed chains": lambda x, f: sw.estimate_chains(list(x), f, log_p=np.zeros((8, 100))),
    "tempered": lambda x, f: sw.estimate_tempered(
        x.reshape(4, 2, 100, 2), f, energy=np.zeros((4, 2, 100)), betas=[1, 2]
    ),
}
# The library, an f, and the same f for NumPy if it is not that already.
FUNCTIONS = {
    "JAX, wide integers": (jnp.array, lambda x: x @ np.array([1, 2**40]), None),
    "JAX, double precision": (jnp.array, lambda x: (x[:, 0] + 1e9) - 1e9, None),
    "JAX, its own": (jnp.array, lambda x: x.at[:, 0].set(5).sum(1), lambda x: 5 + x[:, 1]),
    "PyTorch, astype": (torch.tensor, lambda x: x.astype(float).mean(axis=1), None),
    "PyTorch, max": (torch.tensor, lambda x: x.max(1), None),
    "PyTorch, its own": (torch.tensor, lambda x: x.double().mean(dim=1), lambda x: x.mean(1)),
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("function", FUNCTIONS)
def test_f_may_be_written_for_numpy_or_for_the_library(function, call, rng):
    states, (make, f, for_numpy) = rng.integers(2, size=(8, 100, 2)), FUNCTIONS[function]
    found, expected = CALLS[call](make(states), f), CALLS[call](states, for_numpy or f)
    np.testing.assert_allclose(found.value, expected.value, rtol=1e-12)


@pytest.mark.parametrize(("make", "first"), [(torch.tensor, "Tensor"), (jnp.array, "ndarray")])
def test_an_f_that_fails_on_both_raises_its_first_error(make, first):
    def f(batch):
        raise KeyError(type(batch).__name__)

    with pytest.raises(KeyError, match=first):
        sw.estimate(make(ROWS), f, p=P)


def test_what_a_failed_try_overwrote_reaches_nothing():
    def f(batch):
        batch += 1
        return batch.astype(float)[:, 1] - 1

    states = torch.tensor(ROWS)
    assert sw.estimate(states, f, p=P).value == pytest.approx(VALUE)
    assert states.tolist() == ROWS


@pytest.mark.parametrize("make", [torch.tensor, jnp.array])
def test_kept_draws_serve_the_same_functions(make):
    draws = sw.estimate(make(ROWS), p=P, keep_draws=True).draws
    assert draws.mean(lambda x: x.astype(float)[:, 1]).value == pytest.approx(VALUE)
    assert draws.mean(make(F)).value == pytest.approx(VALUE)
    assert type(draws.top()[0]) is type(make(ROWS))


def test_a_network_is_an_f(rng):
    torch.manual_seed(0)
    network, corners = torch.nn.Linear(4, 1), torch.tensor(rng.integers(2, size=(500, 4))).float()
    result = sw.estimate(corners, lambda x: network(x)[:, 0], log_p=torch.zeros(500))
    assert result.value == pytest.approx(network(torch.full((4,), 0.5)).item(), abs=1e-6)


def test_a_lazy_conjugate_is_taken():
    f = (torch.tensor(F) * 1j).conj()
    assert sw.estimate(ROWS, f, p=P).value == pytest.approx(-1j * VALUE)


@pytest.mark.parametrize("f", [torch.ones(3).to_sparse(), torch.ones(3, device="meta")])
def test_a_tensor_with_no_dense_values_is_named(f):
    with pytest.raises(TypeError, match="f is a Tensor that cannot be read"):
        sw.estimate(ROWS, f, p=P)


def test_groups_of_tokens_with_log_p_in_bfloat16():
    torch.manual_seed(0)
    steps = torch.distributions.Categorical(logits=3 * torch.randn(500, 1, 2, 6))
    tokens = steps.sample((16,))[:, :, 0].transpose(0, 1)
    log_p = steps.log_prob(tokens).bfloat16().sum(dim=-1)
    exact = steps.probs[:, 0, 0, 0].mean().item()
    for f in (tokens[..., 0] == 0, lambda answers, _: answers[:, 0] == 0):
        r = sw.estimate_groups(tokens, f, log_p=log_p, keep_draws=True)
        low, high = r.mean().confidence_interval(0.999)
        assert low < exact < high < low + 0.02
        assert r.draws.weights.shape == (500, 16)
        assert r.confidence_interval().high.max() <= 1
