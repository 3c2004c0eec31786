"""Posterior means from the runs of gradient-based samplers."""

from collections.abc import Sequence
from typing import Any

from sumwise._inputs.numbers import Rng
from sumwise._results.display import counted
from sumwise._results.estimate import ImprovedEstimate
from sumwise._results.findings import Kind
from sumwise.controls import Draws, Features
from sumwise.controls._continuous.draws import MAX_DIMENSION
from sumwise.controls._continuous.estimate import Adapter, estimate_on
from sumwise.interop._runs import Run, read_run

DIVERGED = Kind(
    "divergences",
    "The sampler diverged, so it may have missed part of the posterior.",
    "The sampler diverged at {count:,} of {n_draws:,} draws, so it may have missed part of the "
    "posterior. That biases the plain means and these alike.",
    "Raise the target acceptance rate, or reparametrise the model.",
)
CONSTANTS_LEFT_OUT = Kind(
    "constants-left-out",
    "Components of the posterior that never change are not averaged.",
    "This leaves out {constants}, such as {example}.",
    is_warning=False,
)
_CURE = (
    "Check that the chains have converged. In the model, replace a switch by a smooth step, and "
    "a hard limit by a bounded or truncated distribution."
)
_IN_FLOAT32 = " The run is in float32, whose rounding can do the same: sample in float64."


def estimate_posterior(
    run: Any,
    f: Any = None,
    *,
    model: Any = None,
    var_names: str | Sequence[str] | None = None,
    features: Features | Sequence[Features] | None = None,
    rng: Rng = None,
) -> ImprovedEstimate:
    """Posterior means by name, improved by control variates, from nutpie, PyMC or NumPyro.

    It finds the draws in the unconstrained coordinates that the sampler moved in, and the gradient
    of the log density there, and passes them to `sumwise.controls.estimate`.

    Args:
        run: What ``nutpie.sample(..., store_unconstrained=True, store_gradient=True)`` returned;
            or an ``InferenceData`` of a PyMC model, from any sampler; or a NumPyro ``MCMC`` that
            has run NUTS or HMC.
        f: A function of the posterior, or its result: a ``DataArray`` or a dict of them, over
            chain and draw. For NumPyro the posterior is a dict of arrays whose first axes are
            chain and draw, and f gives such an array or dict. By default every variable.
        model: The PyMC model. It is needed if ``run`` holds no gradients, and is then by default
            the one whose ``with`` block this call is in. Otherwise it sharpens the checks.
        var_names: The variables to average, in place of ``f``.
        features: As in `sumwise.controls.estimate`.
        rng: Likewise.

    Returns:
        The means, labelled as in ArviZ's summary: ``r["mu"]``, ``r["theta[0]"]``.

    Warns:
        ReliabilityWarning: If the sampler diverged, or as `sumwise.controls.estimate` does. If
            the density has a jump or a hard edge, the estimate is the plain mean.

    Examples:
        >>> import jax, numpyro
        >>> from numpyro.infer import MCMC, NUTS
        >>> from sumwise import interop
        >>> def model():
        ...     numpyro.sample("rate", numpyro.distributions.Gamma(5.0, 2.0))
        >>> mcmc = MCMC(NUTS(model), num_warmup=300, num_samples=3000, progress_bar=False)
        >>> mcmc.run(jax.random.key(0))
        >>> round(interop.estimate_posterior(mcmc, rng=0)["rate"].value, 3)
        2.5
    """
    if f is not None and var_names is not None:
        raise TypeError("give f or var_names, not both: f already says what to average")
    found = read_run(run, model)
    if found.x.shape[2] > MAX_DIMENSION:
        raise ValueError(
            f"run has {found.x.shape[2]:,} continuous parameters, and control variates take at "
            f"most {MAX_DIMENSION:,}: use the plain means"
        )
    findings = []
    if found.divergences:
        findings.append(DIVERGED(count=found.divergences, n_draws=found.x[..., 0].size))
    if f is not None:
        columns = found.columns(f(found.posterior) if callable(f) else f)
    else:
        columns = found.columns(_variables(found, var_names))
        # Such as the diagonal of a correlation matrix.
        fixed = [name for name, column in columns.items() if (column == column[0, 0]).all()]
        if var_names is None and 0 < len(fixed) < len(columns):
            columns = {name: column for name, column in columns.items() if name not in fixed}
            constants = counted(len(fixed), "constant")
            findings.append(CONSTANTS_LEFT_OUT(constants=constants, example=fixed[0]))
    draws = Draws(found.x, score=found.score, log_p=found.log_p, bounds=found.bounds)
    cure = _CURE + _IN_FLOAT32 * found.is_float32
    adapter = Adapter(findings, found.refutations, cure, found.log_p_at)
    return estimate_on(draws, columns, features, rng, adapter)


def _variables(run: Run, var_names: str | Sequence[str] | None) -> dict[str, Any]:
    known = list(run.posterior)
    if var_names is None:  # PyMC ends the names of unconstrained copies with two underscores
        var_names = [name for name in known if not str(name).endswith("__")]
    names = [var_names] if isinstance(var_names, str) else var_names
    for name in names:
        if name not in known:
            raise ValueError(f"var_names has {name!r}, but the posterior has only {known}")
    return {name: run.posterior[name] for name in names}
