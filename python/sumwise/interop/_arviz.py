"""Posterior draws in ArviZ's layout."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumwise._averages.chains.estimate import estimate_chains
from sumwise._averages.independent.result import StateEstimate
from sumwise._inputs.numbers import Floats, as_reals, first_true, place
from sumwise._inputs.states import hash_states

_SAMPLE_DIMS = ("chain", "draw")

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
) -> StateEstimate:
    """Posterior means, for a model whose variables are all discrete.

    The result's ``log_z`` is the log evidence if ``log_p`` drops no constant.

    Args:
        data: An ``arviz.InferenceData`` or an ``xarray.DataTree`` with a ``posterior`` group.
        f: A ``DataArray`` over chain and draw, a ``Dataset`` or a dict of them, or a function
            that makes one from the posterior. By default every posterior variable.
        log_p: The log of the joint mass of each draw, up to a constant, as a ``DataArray`` or a
            function of the posterior. By default ``sample_stats["lp"]``, which is refused if the
            draws show that it has the opposite sign.
        var_names: The model's free variables, which make up a state. By default all posterior
            variables; name the free ones if others are real functions of them.
        tolerance: How far a repeated state's values may differ, as in `sumwise.Accumulator`.

    Warns:
        ReliabilityWarning: As `sumwise.estimate_chains` does.
    """
    posterior = _group(data, "posterior")
    if posterior is None:
        raise TypeError(
            f"data is a {type(data).__name__} with no posterior group: give an InferenceData or "
            "a DataTree"
        )
    states = _states(posterior, var_names)
    if log_p is None:
        masses = _recorded_log_p(data, posterior, states)
    else:
        masses = _by_draw("log_p", log_p(posterior) if callable(log_p) else log_p, posterior)
    if np.ndim(masses) != 2:
        raise ValueError("log_p has more dimensions than chain and draw: sum over the others")
    f = posterior if f is None else f(posterior) if callable(f) else f
    return estimate_chains(states, _columns(f, posterior), log_p=masses, tolerance=tolerance)


def _group(data: Any, name: str) -> Any:
    group: Any = getattr(data, name, None)
    if not hasattr(group, "data_vars"):
        return None
    return group.to_dataset() if hasattr(group, "to_dataset") else group


def _by_draw(name: str, array: Any, posterior: Any) -> Any:
    """A ``DataArray`` with the posterior's chains and draws as its first axes."""
    if not set(_SAMPLE_DIMS) <= set(getattr(array, "dims", ())):
        raise TypeError(f"{name} must be a DataArray with the dimensions chain and draw")
    for dim in _SAMPLE_DIMS:
        if not np.array_equal(array[dim], posterior[dim]):
            if not np.isin(posterior[dim], array[dim]).all():
                raise ValueError(f"{name} lacks a {dim} of the posterior: select the same of both")
            array = array.sel({dim: posterior[dim].values})
    return array.transpose(*_SAMPLE_DIMS, ...)


def _states(posterior: Any, var_names: str | Sequence[str] | None) -> NDArray[Any]:
    known = list(posterior.data_vars)
    names = known if var_names is None else [var_names] if isinstance(var_names, str) else var_names
    columns = []
    for name in names:
        if name not in known:
            raise ValueError(f"var_names has {name!r}, but the posterior has only {known}")
        values = _by_draw(f"posterior[{name!r}]", posterior[name], posterior).values
        if values.dtype.kind in "fc" and (is_real := values != np.round(values)).any():
            index = first_true(is_real)
            raise ValueError(
                f"{place(name, index)} is {values[index]}: a draw has a mass only if every "
                f"variable is discrete. If {name} is a function of discrete variables, list those "
                "in var_names; if it is continuous, see sumwise.controls"
            )
        if values.dtype.kind not in "bi":
            # Codes, which stack beside large integers without rounding.
            values = np.unique(values, return_inverse=True)[1].reshape(values.shape)
        columns.append(values.reshape(*values.shape[:2], np.prod(values.shape[2:], dtype=int)))
    if not columns:
        raise ValueError("a state has no variable: list the model's free variables in var_names")
    return np.concatenate(columns, axis=2)


def _recorded_log_p(data: Any, posterior: Any, states: NDArray[Any]) -> Floats:
    stats = _group(data, "sample_stats")
    key = next((key for key in _RECORDS if stats is not None and key in stats), None)
    if key is None:
        raise ValueError(
            'data has no sample_stats["lp"]: pass log_p, the log prior plus the log likelihood. '
            'With NumPyro, you can sample with extra_fields=["hmc_state.potential_energy"] instead'
        )
    name = f'sample_stats["{key}"]'
    lp = _RECORDS[key] * as_reals(name, _by_draw(name, stats[key], posterior), keep_single=True)
    if key == "lp" and lp.ndim == 2 and lp.size and all(map(_prefers_low, states, lp)):
        raise ValueError(
            'every chain returns most to the states of low sample_stats["lp"], so this sampler '
            'seems to record an energy: pass log_p=-data.sample_stats["lp"], or '
            'log_p=data.sample_stats["lp"] if you are sure of the sign'
        )
    return lp


def _prefers_low(states: NDArray[Any], lp: Floats) -> bool:
    """Whether lp is lower over a chain's draws than over its distinct states."""
    lp = lp.astype(np.float64)
    distinct = lp[np.unique(hash_states(states)[:, 0], return_index=True)[1]]
    with np.errstate(invalid="ignore"):
        return bool(distinct.mean() - lp.mean() > _MIN_WRONG_WAY * distinct.std() + 1e-4)


def _columns(f: Any, posterior: Any) -> dict[str, NDArray[Any]]:
    """Each component of f under the name that ArviZ's summary gives it."""
    arrays = f if isinstance(f, Mapping) else {getattr(f, "name", None) or "f": f}
    columns = {}
    for name, array in arrays.items():
        array = _by_draw(f"f[{name!r}]" if arrays is f else "f", array, posterior)
        values = array.values.reshape(*array.shape[:2], np.prod(array.shape[2:], dtype=int))
        ticks = itertools.product(*(array[dim].values for dim in array.dims[2:]))
        for position, tick in enumerate(ticks):
            label = f"{name}[{', '.join(map(str, tick))}]" if tick else str(name)
            if label in columns:
                raise ValueError(f"f has two components named {label!r}: use distinct coordinates")
            columns[label] = values[:, :, position]
    return columns
