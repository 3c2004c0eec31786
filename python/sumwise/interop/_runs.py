"""A sampler's unconstrained draws, and the log density and its gradient there."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.numbers import Floats, as_array, as_reals, first_true, place
from sumwise._results.findings import Finding, Kind
from sumwise.interop._groups import by_draw, group_of, named_columns

# A recorded log density that differs from the model's by more than this is another model's.
MAX_LOG_P_MISMATCH = 0.05

# Rounding may move an unconstrained draw by this many standard deviations, in this share of them.
MAX_ROUNDING, MAX_ROUNDED_SHARE = 0.01, 1e-3

NUTPIE_OPTIONS = "store_unconstrained=True and store_gradient=True"

OTHER_MODEL = Kind(
    "other-model",
    "The model is not the one that was sampled, so the estimate is the plain mean.",
    "The model's log density differs from the one that the sampler recorded, so this is the plain "
    "mean.",
    "Pass the model that was sampled, with the data that it had then.",
    spares_baseline=True,
)
SINGLE_PRECISION = Kind(
    "single-precision",
    "Draws in float32 lie too near the edge of their range for their gradients to be found.",
    "In float32, {share:.1%} of the draws of {name!r} lie too near the edge of their range to be "
    "told apart. Their gradients are lost, so this is the plain mean, which may be biased too.",
    "Call numpyro.enable_x64() before sampling.",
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
    log_p_at: Callable[[Floats], Floats] | None = None  # at other points, one in each row
    bounds: tuple[Floats, Floats] | None = None
    is_float32: bool = False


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
    divergences = 0 if (diverging := stat("diverging")) is None else int(diverging.sum())
    stored = Run(
        x, score, log_p, posterior, partial(named_columns, posterior=posterior), divergences
    )
    if (
        model is not None
        or x is None
        or score is None
        or np.isnan(x).all()
        or np.isnan(score).all()
    ):
        return _from_pymc(_pymc_model(model, stats), stored)
    if np.isnan(x).any():
        raise ValueError(
            f"chain {first_true(np.isnan(x))[0]} of run stopped early: keep the draws that all "
            "chains have, with run.isel(draw=slice(n))"
        )
    return stored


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


def _from_pymc(model: Any, stored: Run) -> Run:
    """The continuous variables' unconstrained draws and gradients; and log p, if there are no
    other variables. Features of the gradient hold at any value of the discrete ones.
    """
    import pytensor
    from pymc.logprob.transforms import CircularTransform

    variables, smooth = model.value_vars, model.continuous_value_vars
    if not smooth:
        raise ValueError("model has no continuous variable: use interop.estimate_arviz")
    values = _pymc_values(model, stored.posterior)
    # An angle's density does not fade: it comes round again. So it is taken on one turn, as a box.
    transforms = {value: model.rvs_to_transforms[model.values_to_rvs[value]] for value in smooth}
    ends = {v: np.pi if isinstance(transforms[v], CircularTransform) else np.inf for v in smooth}
    for angle in (value for value in smooth if ends[value] == np.pi):
        values[angle] = np.arctan2(np.sin(values[angle]), np.cos(values[angle]))
    outputs = [model.logp(), model.dlogp([model.values_to_rvs[value] for value in smooth])]
    evaluate = pytensor.function(variables, outputs, on_unused_input="ignore")
    log_p, score = _at_each_draw(evaluate, [values[variable] for variable in variables])
    x = _side_by_side([values[variable] for variable in smooth])
    sizes = [values[variable][0, 0].size for variable in smooth]
    high = np.repeat([*ends.values()], sizes)

    def log_p_at(point: Floats) -> Any:
        """With any discrete variables as in the first draw."""
        at = {variable: np.asarray(draws[0, 0]) for variable, draws in values.items()}
        for variable, own in zip(smooth, np.split(point, np.cumsum(sizes)[:-1]), strict=True):
            at[variable] = own.reshape(at[variable].shape).astype(variable.dtype)
        return evaluate(*(at[variable] for variable in variables))[0]

    is_whole = len(smooth) == len(variables)
    return replace(
        stored,
        x=x.clip(1e-9 - high, high - 1e-9),
        score=score,
        log_p=log_p if is_whole else None,
        refutations=_other_model(log_p, stored.log_p) if is_whole else (),
        log_p_at=partial(_at_each_row, log_p_at),
        bounds=(-high, high) if np.isfinite(high).any() else None,
        is_float32=log_p.dtype == np.float32,
    )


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


def _at_each_row(function: Callable[[Floats], Any], points: Floats) -> Floats:
    return np.array([float(function(point)) for point in points])


def _other_model(log_p: Floats, recorded: Floats | None) -> tuple[Finding, ...]:
    if recorded is None or recorded.shape != log_p.shape:
        return ()
    # Some samplers record the energy, which is −log p.
    if min(np.std(log_p - recorded), np.std(log_p + recorded)) <= MAX_LOG_P_MISMATCH:
        return ()
    return (OTHER_MODEL(),)


def _from_numpyro(mcmc: Any) -> Run:
    import jax
    from jax.flatten_util import ravel_pytree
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
    at_draws = jax.jit(partial(jax.lax.map, partial(jax.lax.map, at_draw)))
    z, energy, slopes = at_draws(latent)
    x, score = (_side_by_side(jax.tree.leaves(tree)) for tree in (z, slopes))
    _require_inside("the unconstrained draw", x, "call numpyro.enable_x64() before sampling")
    if not isinstance(samples, Mapping):
        samples = {"z": x}
    posterior = {name: np.asarray(draws) for name, draws in samples.items()}
    divergences = int(np.count_nonzero(mcmc.get_extra_fields().get("diverging", 0)))
    first, unravel = ravel_pytree(jax.tree.map(lambda draws: draws[0, 0], z))
    log_p_at = jax.jit(lambda point: -potential(unravel(point.astype(first.dtype))))
    refutations: tuple[Finding, ...] = ()
    if (is_float32 := first.dtype == np.float32) and model is not None:
        nudged = {
            name: np.nextafter(np.asarray(draws), np.float32(0)) for name, draws in latent.items()
        }
        refutations = _lost_to_rounding(z, at_draws(nudged)[0])
    log_p = -as_reals("energy", energy)
    stored = Run(x, -score, log_p, posterior, _indexed, divergences, refutations)
    return replace(stored, log_p_at=partial(_at_each_row, log_p_at), is_float32=is_float32)


def _lost_to_rounding(z: Mapping[str, Any], nudged: Mapping[str, Any]) -> tuple[Finding, ...]:
    """NumPyro keeps only the constrained draws. ``nudged`` come from those less one last bit."""
    for name in z:
        draws, moved = (_side_by_side([each[name]]) for each in (z, nudged))
        is_kept = np.abs(moved - draws) <= MAX_ROUNDING * draws.std(axis=(0, 1))
        if (share := 1 - float(is_kept.all(axis=2).mean())) > MAX_ROUNDED_SHARE:
            return (SINGLE_PRECISION(share=share, name=name),)
    return ()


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
