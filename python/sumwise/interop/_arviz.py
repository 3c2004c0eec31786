"""Posterior draws in ArviZ's layout."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumwise._averages.chains.estimate import estimate_chains
from sumwise._inputs.numbers import Floats, as_reals, first_true, place
from sumwise._inputs.states import hash_states
from sumwise._results.state_estimate import StateEstimate
from sumwise.interop._groups import by_draw, group_of, named_columns

# Where samplers record log p, and with which sign. ArviZ leaves NumPyro's Gibbs field as it is.
_RECORDS = {"lp": 1, "hmc_state.potential_energy": -1}

# A smaller preference for low lp, in standard deviations of lp, may be chance.
_MIN_WRONG_WAY = 0.02


def estimate_arviz(
    data: Any,
    f: Any = None,
    *,
    log_p: Any = None,
    var_names: str | Sequence[str] | None = None,
    tolerance: float = 1e-4,
    log_q: Any = None,
    log_p_step: float | None = None,
    keep_draws: bool = False,
) -> StateEstimate:
    """Posterior means, for a model whose variables are all discrete.

    The result's ``log_z`` is the log evidence if ``log_p`` drops no constant.

    Args:
        data: An ``arviz.InferenceData`` or an ``xarray.DataTree`` with a ``posterior`` group.
        f: A ``DataArray`` over chain and draw, a ``Dataset`` or a dict of them, or a function
            that makes one from the posterior. By default every posterior variable.
        log_p: The log of the joint mass of each draw, up to a constant, as a ``DataArray`` or a
            function of the posterior. By default ``sample_stats["lp"]``, which is refused if the
            draws show that it has the opposite sign, or minus NumPyro's potential energy.
        var_names: The model's free variables, which make up a state. By default all posterior
            variables; name the free ones if others are real functions of them.
        tolerance: How far a repeated state's values may differ, as in `sumwise.Accumulator`.
        log_q: To average under another model than was sampled, such as one with another prior:
            the sampled model's log mass, in the same form as ``log_p``, which is then the other's.
        log_p_step: The step to which the sampled log mass was rounded, or 0 if it is exact. By
            default it is found from the values.
        keep_draws: Whether the result has ``draws``, laid out as (chain, draw). A state there is a
            row of the values of ``var_names``, each flattened.

    Returns:
        The means, labelled as in ``arviz.summary``, with the plain means, log Z and the checks on
        the chains beside them.

    Warns:
        ReliabilityWarning: As `sumwise.estimate_chains` does.

    Examples:
        A posterior that is Poisson with mean 3, in a tree such as ArviZ makes.

        >>> import numpy as np
        >>> import xarray as xr
        >>> from scipy import stats
        >>> from sumwise.interop import estimate_arviz
        >>> k = np.random.default_rng(0).poisson(3, size=(8, 500))
        >>> dims = ["chain", "draw"]
        >>> data = xr.DataTree.from_dict({
        ...     "posterior": xr.Dataset({"k": (dims, k)}),
        ...     "sample_stats": xr.Dataset({"lp": (dims, stats.poisson.logpmf(k, 3))}),
        ... })
        >>> round(estimate_arviz(data)["k"].value, 1)
        3.0
    """
    posterior = group_of(data, "posterior")
    if posterior is None:
        raise TypeError(
            f"data is a {type(data).__name__} with no posterior group: give an InferenceData or "
            "a DataTree"
        )
    if log_q is not None and log_p is None:
        raise TypeError("log_q is that of the sampled model: give the other model's as log_p")
    states = _states(posterior, var_names, keep_draws)
    log_p = _recorded_log_p(data, posterior, states) if log_p is None else log_p
    f = posterior if f is None else f(posterior) if callable(f) else f
    return estimate_chains(
        states,
        named_columns(f, posterior),
        log_p=_log_masses("log_p", log_p, posterior),
        log_q=None if log_q is None else _log_masses("log_q", log_q, posterior),
        tolerance=tolerance,
        log_p_step=log_p_step,
        keep_draws=keep_draws,
    )


def _log_masses(name: str, source: Any, posterior: Any) -> Any:
    masses = by_draw(name, source(posterior) if callable(source) else source, posterior)
    if masses.ndim != 2:
        raise ValueError(f"{name} has more dimensions than chain and draw: sum over the others")
    return masses


def _states(posterior: Any, var_names: str | Sequence[str] | None, are_shown: bool) -> NDArray[Any]:
    known = list(posterior.data_vars)
    names = known if var_names is None else [var_names] if isinstance(var_names, str) else var_names
    columns = []
    for name in names:
        if name not in known:
            raise ValueError(f"var_names has {name!r}, but the posterior has only {known}")
        values = by_draw(f"posterior[{name!r}]", posterior[name], posterior).values
        if values.dtype.kind in "fc" and (is_real := values != np.round(values)).any():
            index = first_true(is_real)
            raise ValueError(
                f"{place(name, index)} is {values[index]}: a draw has a mass only if every "
                f"variable is discrete. If {name} is a function of discrete variables, list those "
                "in var_names; if it is continuous, see sumwise.controls"
            )
        if values.dtype.kind in "uf" and np.abs(values).max(initial=0) < 2**63:
            values = values.astype(np.int64)
        if values.dtype.kind not in "bi":
            if are_shown:
                raise ValueError(
                    f"keep_draws needs states of 64-bit integers, but {name} holds others, such as "
                    f"{values.flat[0]!r}: number its values"
                )
            # Codes, which stack beside large integers without rounding.
            values = np.unique(values, return_inverse=True)[1].reshape(values.shape)
        columns.append(values.reshape(*values.shape[:2], np.prod(values.shape[2:], dtype=int)))
    if not columns:
        raise ValueError("a state has no variable: list the model's free variables in var_names")
    return np.concatenate(columns, axis=2)


def _recorded_log_p(data: Any, posterior: Any, states: NDArray[Any]) -> Any:
    stats = group_of(data, "sample_stats")
    key = next((key for key in _RECORDS if stats is not None and key in stats), None)
    if key is None:
        raise ValueError(
            'data has no sample_stats["lp"]: pass log_p, the log prior plus the log likelihood. '
            'With NumPyro, you can sample with extra_fields=["hmc_state.potential_energy"] instead'
        )
    lp = _RECORDS[key] * by_draw(f'sample_stats["{key}"]', stats[key], posterior)
    if (
        key == "lp"
        and lp.ndim == 2
        and lp.size
        and all(map(_prefers_low, states, as_reals(key, lp)))
    ):
        raise ValueError(
            'every chain returns most to the states of low sample_stats["lp"], so this sampler '
            'seems to record an energy: pass log_p=-data.sample_stats["lp"], or '
            'log_p=data.sample_stats["lp"] if you are sure of the sign'
        )
    return lp


def _prefers_low(states: NDArray[Any], lp: Floats) -> bool:
    """Whether lp is lower over a chain's draws than over its distinct states."""
    distinct = lp[np.unique(hash_states(states)[:, 0], return_index=True)[1]]
    with np.errstate(invalid="ignore"):
        return bool(distinct.mean() - lp.mean() > _MIN_WRONG_WAY * distinct.std() + 1e-4)
