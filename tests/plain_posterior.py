"""The loan-level posterior, plainly: Metropolis over the parameters and every period's shocks.

The priors are written as densities of the parameters themselves, and nothing is integrated out.
Proposals are differences between other chains (ter Braak, 2006), which need no tuning.
"""

import numpy as np
import pandas as pd
from scipy.special import betaln, expit, log_ndtr, logit, xlogy


def log_prior(p, unit=1.0):
    """The default priors of a yearly fit. `r` is the shocks' correlation."""
    w2 = p["w"] ** 2
    total = -((logit(w2) - logit(0.08)) ** 2) / 2 - np.log(p["w"] * (1 - w2))
    total += np.where(p["b1"] > 0, -((p["b1"] / (0.5 * unit)) ** 2) / 2, np.nan)
    total += np.log(1 - p["r"] ** 2) - np.log(p.get("b2", p.get("precision")))
    for name, (a, b) in {"phi_f": (2.5, 1.5), "phi_g": (1.5, 1.5)}.items():
        if name in p:
            total += (a - 1) * np.log(p[name]) + (b - 1) * np.log(1 - p[name])
    masses = [p[name] for name in ("p_zero", "p_one") if name in p]
    return total - sum(np.log(mass) for mass in [*masses, 1 - sum(masses)]) / 2


def rho_of(p):
    phi_f, phi_g = p.get("phi_f", 0), p.get("phi_g", 0)
    return p["r"] * np.sqrt((1 - phi_f**2) * (1 - phi_g**2)) / (1 - phi_f * phi_g)


def factor_paths(p, shocks):
    """F and G (periods, chains), from standard normals (2, periods, chains)."""
    phi_f, phi_g, r, rho = p.get("phi_f", 0), p.get("phi_g", 0), p["r"], rho_of(p)
    (z, *zs), (y, *ys) = shocks
    f, g = [z], [rho * z + np.sqrt(1 - rho**2) * y]
    for z, y in zip(zs, ys, strict=True):
        f.append(phi_f * f[-1] + np.sqrt(1 - phi_f**2) * z)
        g.append(phi_g * g[-1] + np.sqrt(1 - phi_g**2) * (r * z + np.sqrt(1 - r**2) * y))
    return np.array(f), np.array(g)


def lgd_terms(family, p, lgd, eta):
    inside = lgd.clip(1e-9, 1 - 1e-9)
    zero, one = p.get("p_zero", 0), p.get("p_one", 0)
    if family == "ordered_beta":
        zero, one = expit(p["cut_zero"] - eta), expit(eta - p["cut_one"])
    if family == "logit":
        body = -(((logit(inside) - eta) / p["b2"]) ** 2) / 2 - np.log(p["b2"])
    else:
        a, b = p["precision"] * expit(eta), p["precision"] * expit(-eta)
        body = a * np.log(inside) + b * np.log1p(-inside) - betaln(a, b)
    between = np.where((lgd > 0) & (lgd < 1), body + np.log(1 - zero - one), 0)
    return between + xlogy(lgd == 0, zero) + xlogy(lgd == 1, one)


def metropolis(counts, lgds, start, family="logit", extra=lambda p: 0, steps=2500, chains=240):
    """Draws by name, with the last period's `F`. Both tables have `period` from 0, and a column for
    each coefficient in `start`. `extra` adds to the log prior.
    """
    names, periods, rng = list(start), counts["period"].max() + 1, np.random.default_rng(0)
    on_pd, on_lgd = ([n for n in names if n.startswith(side)] for side in ("pd_", "lgd_"))
    x, v = counts[on_pd].to_numpy(float), lgds[on_lgd].to_numpy(float)
    defaults, at_risk = counts[["default"]].to_numpy(), counts[["at_risk"]].to_numpy()
    when, lost_when, lgd = (
        counts["period"].to_numpy(),
        lgds["period"].to_numpy(),
        lgds[["lgd"]].to_numpy(),
    )

    def log_density(state):
        p, shocks = dict(zip(names, state, strict=False)), state[len(names) :]
        f, g = factor_paths(p, shocks.reshape(2, periods, -1))
        index = (x @ [p[n] for n in on_pd] + p["w"] * f[when]) / np.sqrt(1 - p["w"] ** 2)
        total = (defaults * log_ndtr(index) + (at_risk - defaults) * log_ndtr(-index)).sum(axis=0)
        eta = v @ [p[n] for n in on_lgd] + p["b1"] * g[lost_when]
        total += lgd_terms(family, p, lgd, eta).sum(axis=0) - (shocks**2).sum(axis=0) / 2
        return np.nan_to_num(total + log_prior(p) + extra(p), nan=-np.inf, neginf=-np.inf)

    size, half, kept = len(names) + 2 * periods, chains // 2, []
    state = rng.standard_normal((size, chains))
    state[: len(names)] = np.array([*start.values()])[:, None] + 0.02 * state[: len(names)]
    with np.errstate(all="ignore"):
        height = log_density(state)
        for step in range(2 * steps):
            own = np.arange(half) + half * (step % 2)
            first, second = (rng.permutation(own + half) % chains for _ in range(2))
            moved = rng.random((size, half)) < rng.choice([0.1, 0.3, 1.0])
            jump = 1.7 / np.sqrt(np.maximum(moved.sum(axis=0), 1))
            trial = state[:, own] + moved * jump * (state[:, first] - state[:, second])
            new = log_density(trial)
            better = np.log(rng.random(half)) < new - height[own]
            state[:, own[better]], height[own[better]] = trial[:, better], new[better]
            if step > 0.6 * steps and step % 40 == 0:
                kept.append(state.copy())
    state = np.hstack(kept)
    p = dict(zip(names, state, strict=False))
    f, _ = factor_paths(p, state[len(names) :].reshape(2, periods, -1))
    return pd.DataFrame(p | {"rho": rho_of(p), "F": f[-1]})
