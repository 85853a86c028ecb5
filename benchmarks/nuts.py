"""The FDIC posterior by NumPyro's NUTS, for posterior.py. It runs in NumPyro's own environment.

The model is written to suit NUTS: each year's probit and LGD level are sampled directly, since the
data pin them down, and the LGDs come as sums by year. The point mass at 0 is left out, as it is
independent of the rest.
"""

import json
import os
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
from jax.scipy.special import log_ndtr
from numpyro import distributions as dist
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS, init_to_value

numpyro.enable_x64()
WARM_UP, DRAWS = 500, 3000


def yearly_sums(folder: str) -> tuple[dict[str, np.ndarray], float]:
    """The counts and the LGDs' sums by year, and the mean log size that they are centred on."""
    years = pd.read_csv(f"{folder}/fdic/bank_years.csv", index_col="year")
    failures = pd.read_csv(f"{folder}/fdic/bank_failures.csv").query("0 < lgd < 1")
    size, y = np.log(failures["assets_k"]), np.log(failures["lgd"] / (1 - failures["lgd"]))
    x = size - size.mean()
    terms = pd.DataFrame({"n": 1, "x": x, "y": y, "xx": x * x, "xy": x * y, "yy": y * y})
    table = years[["at_risk", "defaults"]].join(terms.groupby(failures["year"]).sum()).fillna(0)
    return {name: table[name].to_numpy(float) for name in table}, size.mean()


def flat(name: str, *shape: int) -> jax.Array:
    return numpyro.sample(name, dist.ImproperUniform(dist.constraints.real, (), shape))


def log_normal_pair(x: jax.Array, y: jax.Array, correlation: jax.Array) -> jax.Array:
    rest = 1 - correlation**2
    return jnp.sum(-(x**2 - 2 * correlation * x * y + y**2) / (2 * rest) - jnp.log(rest) / 2)


def joint_model(data: dict[str, np.ndarray], centre: float) -> None:
    years = len(data["n"])
    w = jnp.sqrt(jax.nn.sigmoid(numpyro.sample("logit_w2", dist.Normal(np.log(0.08 / 0.92), 1))))
    b1 = numpyro.sample("b1", dist.HalfNormal(0.5))
    phi_f = numpyro.sample("phi_f", dist.Beta(2.5, 1.5))
    phi_g = numpyro.sample("phi_g", dist.Beta(1.5, 1.5))
    r = 2 * numpyro.sample("half_r", dist.Beta(2, 2)) - 1
    threshold, level = flat("pd_Intercept"), flat("level")
    slope, b2 = flat("lgd_np.log(assets_k)"), jnp.exp(flat("log_b2"))
    probits, levels = flat("probits", years), flat("levels", years)

    shock_f, shock_g = jnp.sqrt(1 - phi_f**2), jnp.sqrt(1 - phi_g**2)
    rho = r * shock_f * shock_g / (1 - phi_f * phi_g)
    f, g = (jnp.sqrt(1 - w**2) * probits - threshold) / w, (levels - level) / b1
    shocks = (f[1:] - phi_f * f[:-1]) / shock_f, (g[1:] - phi_g * g[:-1]) / shock_g
    path = log_normal_pair(f[0], g[0], rho) + log_normal_pair(*shocks, r)
    scales = years * jnp.log(jnp.sqrt(1 - w**2) / (w * b1)) - (years - 1) * jnp.log(
        shock_f * shock_g
    )
    numpyro.factor("factors", path + scales)

    survivors = data["at_risk"] - data["defaults"]
    numpyro.factor("counts", data["defaults"] @ log_ndtr(probits) + survivors @ log_ndtr(-probits))
    squares = data["yy"] - 2 * slope * data["xy"] + slope**2 * data["xx"]
    squares += levels * (data["n"] * levels - 2 * data["y"] + 2 * slope * data["x"])
    numpyro.factor("lgds", -squares.sum() / (2 * b2**2) - data["n"].sum() * jnp.log(b2))
    for name, value in {
        "w": w,
        "b2": b2,
        "rho": rho,
        "lgd_Intercept": level - slope * centre,
    }.items():
        numpyro.deterministic(name, value)


def run(dense_mass: bool, names: list[str]) -> dict[str, object]:
    """The seconds for 1,000 effective draws of each parameter, in all and for the drawing alone."""
    data, centre = yearly_sums(os.environ["PDLGD_REAL_DATA"])
    rates = (data["defaults"] + 0.5) / data["at_risk"]
    start = {"probits": jax.scipy.special.ndtri(rates), "levels": data["y"] / data["n"].clip(1)}
    kernel = NUTS(joint_model, dense_mass=dense_mass, init_strategy=init_to_value(values=start))
    sampler = MCMC(kernel, num_warmup=WARM_UP, num_samples=DRAWS, progress_bar=False)
    began = time.perf_counter()
    sampler.run(jax.random.PRNGKey(1), data, centre)
    draws = jax.block_until_ready(sampler.get_samples())
    whole = time.perf_counter() - began

    # The same steps from one compiled function, so that its second call compiles nothing.
    step = jax.jit(
        lambda state: jax.lax.fori_loop(
            0, DRAWS, lambda _, own: kernel.sample(own, (data, centre), {}), state
        )
    )
    jax.block_until_ready(step(sampler.last_state))
    began = time.perf_counter()
    jax.block_until_ready(step(sampler.last_state))
    drawing = time.perf_counter() - began

    least = min(effective_sample_size(np.asarray(draws[name])[None]) for name in names)
    needed = drawing * 1000 / least
    return {
        "seconds": whole - drawing + needed,
        "drawing": needed,
        "medians": {name: float(np.median(draws[name])) for name in names},
    }


if __name__ == "__main__":
    print(json.dumps(run(sys.argv[1] == "dense", sys.argv[2:])))
