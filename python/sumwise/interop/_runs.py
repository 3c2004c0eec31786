"""A sampler's unconstrained draws, and the log density and its gradient there."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.numbers import Floats, as_array, as_reals, first_true, place
from sumwise._results.findings import Finding, Kind
from sumwise.interop._groups import by_draw, group_of, named_columns

# A recorded log density that differs from the model's by more than this is another model's.
MAX_LOG_P_MISMATCH = 0.05

NUTPIE_OPTIONS = "store_unconstrained=True and store_gradient=True"

OTHER_MODEL = Kind(
    "other-model",
    "The model is not the one that was sampled, so the estimate is the plain mean.",
    "The model's log density differs from the one that the sampler recorded, so this is the plain "
    "mean.",
    "Pass the model that was sampled, with the data that it had then.",
    spares_baseline=True,
)


@dataclass(frozen=True)
class Run:
    """Arrays whose first axes are chain and draw."""

    x: Floats
    score: Floats
    log_p: Floats | None
    posterior: Mapping[Any, Any]
    columns: Callable[[Any], dict[str, NDArray[Any]]]  # each component of an f, by its label
    divergences: int
    refutations: tuple[Finding, ...] = ()  # what rules out the gradients


def read_run(run: Any, model: Any) -> Run:
    """Whichever kind of run this is."""
    if hasattr(run, "get_samples") and hasattr(run, "sampler"):
        if model is not None:
            raise TypeError("model is for PyMC runs: leave it out, since an MCMC holds its own")
        return _from_numpyro(run)
    posterior, stats = group_of(run, "posterior"), group_of(run, "sample_stats") or {}
    if posterior is None:
        raise TypeError(
            f"run is a {type(run).__name__}: give the InferenceData that nutpie or PyMC returned, "
            "or a NumPyro MCMC"
        )

    def stat(*names: str) -> Any:
        found = (name for name in names if name in stats)
        arrays = (by_draw(f"sample_stats[{name!r}]", stats[name], posterior) for name in found)
        return next((array.values for array in arrays), None)

    x, score, log_p = stat("unconstrained_draw"), stat("gradient"), stat("logp", "lp")
    refutations: tuple[Finding, ...] = ()
    if x is None or score is None or np.isnan(x).all() or np.isnan(score).all():
        recorded = log_p
        x, score, log_p = _from_pymc(_pymc_model(model, stats), posterior)
        refutations = _other_model(log_p, recorded)
    elif np.isnan(x).any():
        raise ValueError(
            f"chain {first_true(np.isnan(x))[0]} of run stopped early: keep the draws that all "
            "chains have, with run.isel(draw=slice(n))"
        )
    divergences = 0 if (diverging := stat("diverging")) is None else np.count_nonzero(diverging)
    columns = partial(named_columns, posterior=posterior)
    return Run(x, score, log_p, posterior, columns, int(divergences), refutations)


def _pymc_model(model: Any, stats: Any) -> Any:
    if model is None and "pymc" in sys.modules:
        model = sys.modules["pymc"].Model.get_context(error_if_none=False)
    if model is None:
        cure = (
            "for a PyMC model, pass model=; for NumPyro, pass the MCMC itself; or sample with "
            f"nutpie and {NUTPIE_OPTIONS}"
        )
        if "logp" in stats:
            cure = f"give nutpie.sample {NUTPIE_OPTIONS}; or, for a PyMC model, pass model="
        raise ValueError(f"run does not hold the unconstrained draws and their gradients: {cure}")
    if not hasattr(model, "rvs_to_transforms"):
        raise TypeError(f"model is a {type(model).__name__}: give the pymc.Model that was sampled")
    return model


def _from_pymc(model: Any, posterior: Any) -> tuple[Floats, Floats, Floats | None]:
    """The continuous variables' unconstrained draws and gradients; and log p, if there are no
    other variables. Features of the gradient hold at any value of the discrete ones.
    """
    import pytensor

    variables, smooth = model.value_vars, model.continuous_value_vars
    if not smooth:
        raise ValueError("model has no continuous variable: use interop.estimate_arviz")
    values = _pymc_values(model, posterior)
    outputs = [model.logp(), model.dlogp([model.values_to_rvs[value] for value in smooth])]
    evaluate = pytensor.function(variables, outputs, on_unused_input="ignore")
    log_p, score = _at_each_draw(evaluate, [values[variable] for variable in variables])
    x = _side_by_side([values[variable] for variable in smooth])
    return x, score, log_p if len(smooth) == len(variables) else None


def _pymc_values(model: Any, posterior: Any) -> dict[Any, NDArray[Any]]:
    """The draws of each of the model's value variables, which are the unconstrained ones."""
    import pytensor

    def draws_of(variable: Any) -> Any:
        if variable.name not in posterior:
            raise ValueError(
                f"run has no draws of {variable.name!r}, a free variable of the model: pass the "
                "model that was sampled, and keep all its variables"
            )
        array = by_draw(f"posterior[{variable.name!r}]", posterior[variable.name], posterior)
        return array.values.astype(variable.dtype)

    value_of, transform_of = model.rvs_to_values, model.rvs_to_transforms
    lost = [rv for rv in model.free_RVs if transform_of[rv] and value_of[rv].name not in posterior]
    values = {value_of[rv]: draws_of(value_of[rv]) for rv in model.free_RVs if rv not in lost}
    if lost:
        opened = [transform_of[rv].forward(rv, *rv.owner.inputs) for rv in lost]
        forward = pytensor.function(model.free_RVs, opened, on_unused_input="ignore")
        found = _at_each_draw(forward, [draws_of(rv) for rv in model.free_RVs])
        for rv, draws in zip(lost, found, strict=True):
            cure = 'sample with idata_kwargs={"include_transformed": True}'
            _require_inside(rv.name, draws, cure)
            values[value_of[rv]] = draws
    return values


def _at_each_draw(function: Callable[..., Any], arguments: list[Any]) -> list[Any]:
    leading = arguments[0].shape[:2]
    rows = [function(*(array[index] for array in arguments)) for index in np.ndindex(leading)]
    return [np.reshape(column, leading + column[0].shape) for column in zip(*rows, strict=True)]


def _other_model(log_p: Floats | None, recorded: Floats | None) -> tuple[Finding, ...]:
    if log_p is None or recorded is None or recorded.shape != log_p.shape:
        return ()
    # Some samplers record the energy, which is −log p.
    if min(np.std(log_p - recorded), np.std(log_p + recorded)) <= MAX_LOG_P_MISMATCH:
        return ()
    return (OTHER_MODEL(),)


def _from_numpyro(mcmc: Any) -> Run:
    import jax
    from numpyro import handlers, infer

    if not isinstance(mcmc.sampler, infer.HMC):
        raise TypeError(f"run used {type(mcmc.sampler).__name__}: sample with NUTS or HMC")
    if mcmc.last_state is None:
        raise ValueError("run has no draws yet: call its run method first")
    samples, model = mcmc.get_samples(group_by_chain=True), mcmc.sampler.model
    # NumPyro has no public way to ask a run for its model's arguments, or for its potential.
    arguments, keywords = mcmc._args, mcmc._kwargs
    latent, potential = samples, mcmc.sampler._potential_fn
    if model is not None:
        if missing := set(mcmc.last_state.z) - set(samples):
            raise ValueError(f"run has no draws of {min(missing)!r}: collect every latent site")
        latent = {name: samples[name] for name in mcmc.last_state.z}
        potential = infer.util.initialize_model(
            jax.random.key(0),
            model,
            init_strategy=infer.init_to_value(values={k: v[0, 0] for k, v in latent.items()}),
            model_args=arguments,
            model_kwargs=keywords,
        ).potential_fn

    def at_draw(draw: Any) -> Any:
        if model is not None:
            draw = infer.util.unconstrain_fn(handlers.seed(model, 0), arguments, keywords, draw)
        return draw, *jax.value_and_grad(potential)(draw)

    # One draw at a time, since all at once would copy the model's data for each.
    z, energy, slopes = jax.lax.map(partial(jax.lax.map, at_draw), latent)
    x, score = (_side_by_side(jax.tree.leaves(tree)) for tree in (z, slopes))
    _require_inside("the unconstrained draw", x, "call numpyro.enable_x64() before sampling")
    if not isinstance(samples, Mapping):
        samples = {"z": x}
    posterior = {name: np.asarray(draws) for name, draws in samples.items()}
    divergences = int(np.count_nonzero(mcmc.get_extra_fields().get("diverging", 0)))
    return Run(x, -score, -as_reals("energy", energy), posterior, _indexed, divergences)


def _indexed(f: Any) -> dict[str, NDArray[Any]]:
    """Each component of some arrays over chain and draw, labelled by its index."""
    arrays = f if isinstance(f, Mapping) else {"f": f}
    columns = {}
    for name, values in arrays.items():
        array = as_array(f"f[{name!r}]", values)
        for index in np.ndindex(array.shape[2:]):
            columns[place(str(name), index)] = array[..., *index]
    return columns


def _side_by_side(arrays: list[Any]) -> Floats:
    rows = [as_reals("draws", array).reshape(*array.shape[:2], -1) for array in arrays]
    return np.concatenate(rows, axis=2)


def _require_inside(name: str, opened: Floats, cure: str) -> None:
    if not np.isfinite(opened).all():
        chain, draw = first_true(~np.isfinite(opened))[:2]
        raise ValueError(
            f"{name} was rounded onto the edge of its range at draw {draw} of chain {chain}: {cure}"
        )
