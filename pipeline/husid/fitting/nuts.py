"""The posterior of the additive model, by the No-U-Turn Sampler of NumPyro."""

from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from husid.array_types import Floats
from husid.errors import UsageError
from husid.fitting.additive import SMALLEST_SUM, Additive


class Posterior(NamedTuple):
    """Draws of the parameters as (chain, draw, parameter), and how many diverged."""

    draws: Floats
    divergences: int


def require_numpyro() -> None:
    """Raise an error with the remedy unless NumPyro is installed."""
    if find_spec("numpyro") is None:
        raise UsageError("NUTS needs NumPyro. Install it with: pip install 'husid[bayes]'")


def sample(
    model: Additive, start: Floats, low: Floats, high: Floats, *, draws: int, chains: int, seed: int
) -> Posterior:
    """Draw from the posterior under uniform priors from `low` to `high`."""
    import jax
    import jax.numpy as jnp
    import numpyro
    from numpyro.distributions import Normal, Uniform
    from numpyro.infer import MCMC, NUTS, init_to_value

    shape = (len(model.terms(start).taus), model.events.max() + 1)
    n_stations = model.stations.max() + 1

    def loglik(parameters: Any, u: Any, z: Any) -> Any:
        terms = model.terms(parameters)
        total = terms.base + terms.by_station * jnp.exp(terms.phi_station * z[model.stations])
        for term, tau, effects in zip(terms.by_event, terms.taus, u, strict=True):
            total += term * jnp.exp(tau * effects)[model.events]
        fitted = jnp.exp(model.power * jnp.log(jnp.maximum(total, SMALLEST_SUM)))
        return Normal(fitted, terms.phi).log_prob(model.response).sum()

    # NumPyro's set-up would otherwise compile each operation on its own.
    compiled = jax.jit(loglik)

    def density() -> None:
        parameters = numpyro.sample("parameters", Uniform(low, high).to_event())
        u = numpyro.sample("u", Normal().expand(shape).to_event())
        z = numpyro.sample("z", Normal().expand([n_stations]).to_event())
        numpyro.factor("records", compiled(parameters, u, z))

    margin = 0.01 * (high - low)
    first = {"parameters": np.clip(start, low + margin, high - margin)}
    # The effects start at random, so that the chains start apart.
    kernel = NUTS(
        density,
        init_strategy=init_to_value(values=first),
        dense_mass=[("parameters",)],
        target_accept_prob=0.9,
    )
    sampler = MCMC(
        kernel,
        num_warmup=draws,
        num_samples=draws,
        num_chains=chains,
        chain_method="sequential",
        progress_bar=False,
    )
    sampler.run(jax.random.PRNGKey(seed), extra_fields=("diverging", "~z.u", "~z.z"))
    return Posterior(
        np.asarray(sampler.get_samples(group_by_chain=True)["parameters"], dtype=float),
        int(sampler.get_extra_fields()["diverging"].sum()),
    )


def diagnose(draws: Floats) -> tuple[float, float]:
    """The split R-hat and the effective sample size of one quantity's (chain, draw) array."""
    from numpyro.diagnostics import effective_sample_size, split_gelman_rubin

    return float(split_gelman_rubin(draws)), float(effective_sample_size(draws))
