"""The studies of segments, for make_studies.py.

`python docs/segment_studies.py` writes their section of studies.md alone.
"""

import sys
from dataclasses import replace
from functools import partial

import numpy as np
from check_studies import FIRST_SEED, each_sample
from pages import markdown, write_section

import pdlgd_models as pm
from pdlgd_models.analysis.comparison import against_one_cycle
from pdlgd_models.loan.results import loan_fit_of
from pdlgd_models.simulation import PanelTruth

SIX = PanelTruth(20, 12_000, w=0.3, rho=0.5, segments=6, common_f=0.6, common_g=0.5, rho_own=0.2)
RUNS = {"phi_f": 0.7, "phi_g": 0.4}
# Each design, and its number of samples.
DESIGNS = {
    "Six segments": (SIX, 300),
    "... with `common_f` 0.9, `common_g` 0.2": (replace(SIX, common_f=0.9, common_g=0.2), 150),
    "... with 250 obligors each": (replace(SIX, obligors=1500), 150),
    "Two segments": (replace(SIX, segments=2, obligors=4000), 150),
    "Six segments, AR(1)": (replace(SIX, **RUNS), 120),
}
ONE_CYCLE = replace(SIX, common_f=1, common_g=1, rho_own=0)
NULLS = {
    "Six segments": (ONE_CYCLE, 300),
    "... with 250 obligors each": (replace(ONE_CYCLE, obligors=1500), 300),
    "Two segments": (replace(ONE_CYCLE, segments=2, obligors=4000), 300),
    "Six segments, AR(1)": (replace(ONE_CYCLE, **RUNS), 300),
}
SHORT = replace(SIX, periods=14, obligors=800, pd=0.045, segments=4, phi_f=0.5, phi_g=0.5)
MARGINS = {
    "Six segments, AR(1)": replace(SIX, **RUNS),
    "14 periods, four segments of 200, both correlations 0.6": replace(SHORT, rho=0.6, rho_own=0.6),
    "... 0.8, and loadings that vary": replace(
        SHORT, rho=0.8, rho_own=0.8, w=[0.2, 0.3, 0.35, 0.45], b1=[0.3, 0.6, 0.8, 0.5]
    ),
    "... with `rho` 0, `rho_own` 0.8 and shares of 0.2": replace(
        SHORT, rho=0, rho_own=0.8, common_f=0.2, common_g=0.2
    ),
    "... and `rho_own` -0.6": replace(SHORT, rho=0, rho_own=-0.6, common_f=0.2, common_g=0.2),
}
UNEVEN = replace(SHORT, periods=25, obligors=2000, rho=0.6, rho_own=0.3, phi_f=0.3, phi_g=0.3)
UNEVEN = replace(UNEVEN, w=[0.15, 0.4, 0.2, 0.2], b1=[0.25, 0.9, 0.35, 0.35])
FIGURES = {"PD": ("pd",), "LGD": ("lgd",), "Downturn LGD": ("lgd", 0.999)}
LEVELS = (0.05, 0.1)
SCORED = ["w", "rho", "common_f"]


def fitted(truth: PanelTruth, seed: int) -> pm.JointResults:
    return truth.simulate_model(seed).fit(dynamics="ar1" if truth.phi_f else None)


def covered(truth: PanelTruth, seed: int) -> dict[str, float]:
    """Whether each interval holds the truth, and how wide the common share's is."""
    fit, true = fitted(truth, seed), truth.params[SCORED]
    found = {"converged": float(fit.converged)}
    for method in ("wald", "profile"):
        limits = fit.conf_int(method=method, names=SCORED, progress=False)
        holds = (limits[0] <= true) & (true <= limits[1])
        found |= {f"{method} {name}": float(holds[name]) for name in SCORED}
    return found | {"width": np.ptp(limits.loc["common_f"])}


def coverage_table(scale: float) -> str:
    rows = []
    for design, (truth, samples) in DESIGNS.items():
        samples = max(4, round(samples * scale))
        found = each_sample(partial(covered, truth), samples, FIRST_SEED)
        shares = found.sum() / samples
        row = {"Design": design, "Samples": samples}
        for name in SCORED:
            row[f"`{name}`"] = f"{shares[f'profile {name}']:.1%} ({shares[f'wald {name}']:.0%})"
        row["Median width for `common_f`"] = f"{found['width'].median():.2f}"
        rows.append(row | {"Failed": samples - int(found["converged"].sum())})
    return markdown(rows)


def tested(truth: PanelTruth, seed: int) -> dict[str, float]:
    return {"pvalue": against_one_cycle(loan_fit_of(fitted(truth, seed))).pvalue}


def size_table(scale: float) -> str:
    rows = []
    for design, (truth, samples) in NULLS.items():
        samples = max(4, round(samples * scale))
        pvalues = each_sample(partial(tested, truth), samples, FIRST_SEED)["pvalue"]
        row = {"Design": design, "Samples": samples}
        row |= {f"Rejects at {level:.0%}": f"{(pvalues < level).mean():.1%}" for level in LEVELS}
        rows.append(row | {"Failed": samples - pvalues.count()})
    return markdown(rows)


def limits_hold(fit: pm.JointResults, truth: PanelTruth, segment: str) -> dict[str, bool]:
    """Whether each margin's limit lies above the truth, for a loan of this segment."""
    known, loan = truth.simulate_model(0).fix(truth.params), {"segment": [segment]}
    limits = zip(FIGURES.items(), fit.margin_of_conservatism(loan)["upper"], strict=True)
    return {name: upper >= known.predict(loan, *asked).item() for (name, asked), upper in limits}


def bounded(truth: PanelTruth, seed: int) -> dict[str, bool]:
    return limits_hold(fitted(truth, seed), truth, "B")


def margin_table(scale: float) -> str:
    rows, samples = [], max(4, round(200 * scale))
    for design, truth in MARGINS.items():
        found = each_sample(partial(bounded, truth), samples, FIRST_SEED)
        shares = {name: f"{found[name].sum() / samples:.0%}" for name in FIGURES}
        rows.append({"Design": design, **shares, "Failed": samples - len(found)})
    return markdown(rows)


def bounded_unevenly(terms: str, seed: int) -> dict[tuple[str, str], bool]:
    """Do as `bounded` for the quietest and the most cyclical segment, with these terms."""
    formulas, options = (f"default ~ {terms}", f"lgd ~ {terms}"), {"vary": ["w", "b1"]}
    model = pm.JointPDLGD.from_formula(
        *formulas, UNEVEN.simulate(seed), time="period", segment="segment", **options
    )
    fit = model.fit(dynamics="ar1")
    return {
        (segment, name): holds
        for segment in "AB"
        for name, holds in limits_hold(fit, UNEVEN, segment).items()
    }


def uneven_margin_table(scale: float) -> str:
    rows, samples = [], max(4, round(200 * scale))
    for terms in ("1", "segment"):
        found = each_sample(partial(bounded_unevenly, terms), samples, FIRST_SEED)
        for segment, loadings in {"A": "smallest", "B": "largest"}.items():
            row = {"Formulas": f"`~ {terms}`", "The segment's loadings": loadings}
            row |= {name: f"{found[segment, name].sum() / samples:.0%}" for name in FIGURES}
            rows.append(row | {"Failed": samples - len(found)})
    return markdown(rows)


def segment_tables(scale: float) -> dict[str, str]:
    return {
        "segment_coverage": coverage_table(scale),
        "segment_size": size_table(scale),
        "segment_margins": margin_table(scale),
        "segment_uneven_margins": uneven_margin_table(scale),
    }


if __name__ == "__main__":
    import segment_studies  # so that workers can find its functions by name

    scale = float(sys.argv[1]) if len(sys.argv) > 1 else 1
    write_section("studies", "## Segments", segment_studies.segment_tables(scale))
