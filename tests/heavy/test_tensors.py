"""The arrays of PyTorch and JAX."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import sumwise as sw
import torch
from models import assert_same_result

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
def test_f_gets_the_kind_of_array_that_was_given(form):
    states = FORMS[form](ROWS)

    def f(batch):
        assert isinstance(batch, torch.Tensor) == isinstance(states, torch.Tensor)
        assert isinstance(batch, jax.Array) == isinstance(states, jax.Array)
        assert batch.dtype == states.dtype
        return batch[:, 1]

    assert sw.estimate(states, f, p=P).value == pytest.approx(VALUE)


@pytest.mark.parametrize("make", [torch.tensor, jnp.array])
def test_f_of_chains_gets_it_too(make, rng):
    states = rng.integers(2, size=(8, 100, 3))

    def f(batch):
        assert type(batch) is type(make(states))
        return batch.sum(1)

    expected = sw.estimate_chains(states, states.sum(2), log_p=np.zeros((8, 100)))
    assert_same_result(sw.estimate_chains(make(states), f, log_p=np.zeros((8, 100))), expected)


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
