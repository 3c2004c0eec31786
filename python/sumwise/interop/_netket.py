"""NetKet's Monte Carlo states."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumwise._averages.chains.estimate import estimate_chains
from sumwise._averages.independent.estimate import estimate
from sumwise._averages.independent.options import Method, as_options
from sumwise._inputs.numbers import Floats
from sumwise._results.findings import Kind
from sumwise._results.finish import add_findings
from sumwise._results.state_estimate import StateEstimate

OTHER_POWER = Kind(
    "machine-pow-not-2",
    "NetKet sampled another power of the amplitude, so its mean is not the quantum expectation.",
    "machine_pow is {power:g}, so this is a mean under |ψ|^{power:g}, as NetKet's own is, and not "
    "the quantum expectation.",
    "Pass `reweight=True` for that.",
    is_warning=False,
)


def estimate_netket(
    state: Any,
    operator: Any,
    *,
    method: Method | None = None,
    log_z: float | None = None,
    tolerance: float = 1e-4,
    reweight: bool = False,
    log_p_step: float | None = None,
    keep_draws: bool = False,
) -> StateEstimate:
    """What ``state.expect(operator)`` estimates, from the same samples, and the log of the norm.

    The samples of an exact or autoregressive sampler are taken as independent, and any others as
    Markov chains. The value is complex if the local values are.

    Args:
        state: A ``netket.vqs.MCState`` over a discrete Hilbert space.
        operator: An operator, or a dict of named ones to get their covariances too.
        method: The weights, as in `sumwise.estimate`. For an exact sampler only.
        log_z: log ⟨ψ|ψ⟩ if it is known, as it is 0 for an autoregressive model. For an exact
            sampler only.
        tolerance: How far a repeated state's values may differ, as in `sumwise.Accumulator`.
        reweight: Whether to average under |ψ|² even if ``machine_pow`` is not 2. Otherwise the
            average and log Z are under the power that was sampled, as NetKet's own mean is.
        log_p_step: The step to which the log of the sampled mass was rounded, or 0 if it is
            exact. By default it is found from the values.
        keep_draws: Whether the result has ``draws``. They are laid out as the first two axes of
            ``state.samples``.

    Returns:
        The expectation, with NetKet's own mean as ``plain`` and log ⟨ψ|ψ⟩ as ``log_z``.

    Warns:
        ReliabilityWarning: If the samples do not fit the wave function, or the chains disagree.

    Examples:
        A wave function that is flat over 6 spins, whose Ising energy is −6.

        >>> import jax
        >>> import netket as nk
        >>> from sumwise.interop import estimate_netket
        >>> spins = nk.hilbert.Spin(1 / 2, 6)
        >>> energy = nk.operator.Ising(spins, nk.graph.Chain(6), h=1.0)
        >>> model = nk.models.Jastrow(kernel_init=jax.nn.initializers.zeros, param_dtype=float)
        >>> state = nk.vqs.MCState(nk.sampler.ExactSampler(spins), model, n_samples=2048, seed=0)
        >>> round(estimate_netket(state, energy).value, 2)
        -6.0

    References:
        Vicentini and others (2022), [NetKet 3](https://arxiv.org/abs/2112.10526).
    """
    _check(state)
    _check_operators(operator)
    power = _machine_pow(state)
    reweight = reweight and power != 2
    if state.sampler.is_exact:
        as_options(method, log_z, has_proposal=reweight)
    elif method is not None or log_z is not None:
        raise ValueError("method and log_z need an exact sampler, not chains: leave them out")
    samples = np.asarray(state.samples)
    rows = samples.reshape(-1, samples.shape[-1])
    shape = rows.shape[:1] if state.sampler.is_exact else samples.shape[:-1]
    log_psi = _log_amplitudes(state, rows).reshape(shape)
    options: dict[str, Any] = {"tolerance": tolerance, "log_p_step": log_p_step}
    options["keep_draws"] = keep_draws
    options["log_p"] = (2 if reweight else power) * log_psi
    options["log_q"] = power * log_psi if reweight else None

    f: Any
    if isinstance(operator, Mapping):
        f = {label: _local_values(state, each, shape) for label, each in operator.items()}
    else:
        f = _local_values(state, operator, shape)
    if state.sampler.is_exact:
        result = estimate(rows, f, method=method, log_z=log_z, **options)
        if keep_draws:
            result.draws._lay_out(samples.shape[:-1])
    else:
        result = estimate_chains(samples, f, **options)
    if power != 2 and not reweight:
        add_findings(result, [OTHER_POWER(power=power)])
    return result


def _check(state: Any) -> None:
    if not (hasattr(state, "sampler") and hasattr(state, "local_estimators")):
        raise TypeError(f"state is a {type(state).__name__}: it must be a netket.vqs.MCState")
    from netket.hilbert import DiscreteHilbert
    from netket.vqs import MCMixedState

    if isinstance(state, MCMixedState):
        raise TypeError("state is a mixed state, which is not supported: use its own expect")
    if not isinstance(state.hilbert, DiscreteHilbert):
        raise ValueError(
            "state has a continuous Hilbert space, whose samples have no mass: see sumwise.controls"
        )


def _check_operators(operator: Any) -> None:
    from netket.operator import AbstractOperator

    named = {"operator": operator}
    if isinstance(operator, Mapping):
        named = {f"operator[{label!r}]": each for label, each in operator.items()}
    if not named:
        raise ValueError("operator is an empty dict: give at least one operator")
    for name, each in named.items():
        # Other observables are functions of several means, or means over pairs of samples.
        if not isinstance(each, AbstractOperator):
            raise TypeError(
                f"{name} is a {type(each).__name__}, not a linear operator of NetKet's. For a "
                "function of several, such as a variance, pass them in a dict and use derive"
            )


def _machine_pow(state: Any) -> float:
    from netket.sampler import ARDirectSampler

    # This sampler says 2 whatever the model's conditionals are normalised for.
    owner = state.model if isinstance(state.sampler, ARDirectSampler) else state.sampler
    return float(owner.machine_pow)


def _log_amplitudes(state: Any, rows: NDArray[Any]) -> Floats:
    """Re log ψ, within the memory that the state's ``chunk_size`` allows."""
    size = state.chunk_size or len(rows)
    chunks = [state.log_value(rows[start : start + size]) for start in range(0, len(rows), size)]
    return np.concatenate(chunks).real


def _local_values(state: Any, operator: Any, shape: tuple[int, ...]) -> NDArray[Any]:
    local = state.local_estimators(operator)
    # Older releases return the array itself.
    return np.asarray(local.data if hasattr(local, "to_stats") else local).reshape(shape)
