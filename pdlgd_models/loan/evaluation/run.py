"""From a fit and later data to an `Evaluation`."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._errors import check_count, check_level, counted, quietly, warn
from ..._notes import Note, option, warnings_first, warnings_in
from ..._parallel import Rng
from ..._progress import stage
from ...data.columns import has_column
from ...data.periods.placing import fitted_times
from ...numerics import Array
from ...scoring.calibration import mean_squared_error
from ...scoring.classes import grades_of
from ...scoring.discrimination import AucResult, Ranking, lgd_ranking
from ..fit.development import SideProfile
from ..fit.record import LoanFit
from ..sample.later import LaterData, LaterTables, read_later
from ..sample.log import Log
from .calibration import Simulated
from .cycle import OUTCOMES_ON_PATH, Paths
from .groups import Groups, by_column, lgd_bands, pd_bands
from .parameters import drawn_parameters
from .results import Evaluation, Scores, SideScores
from .sides import Defaults, Lgds, Side, factors_by_segment
from .stability import class_counts
from .words import method_notes

OUTCOMES = 20_000
_LEAST_OUTCOMES = 1000
_PATHS_ON_DRAW = 16


@dataclass(frozen=True)
class EvaluationOptions:
    """The arguments of `evaluate` that do not describe the data."""

    by: Hashable | None
    bands: Any
    alpha: float
    parameter_uncertainty: Any
    nsim: int
    rng: Rng


@stage("Evaluating")
def evaluate_fit(fit: LoanFit, tables: LaterTables, options: EvaluationOptions) -> Evaluation:
    """Read the later data, score both sides, and raise any warnings that the notes hold."""
    log = Log("drop")
    with quietly() as warnings:  # so that the summary has them too
        if not fit.estimate.converged:
            warn("The fit did not converge. Do not rely on its evaluation.")
        scores = _scores(fit, tables, options, log)
    raised = [text if isinstance(text, Note) else Note.warning(text) for text in warnings]
    notes = warnings_first(dict.fromkeys([*raised, *log.notes]))
    for note in warnings_in(notes):
        warn(note)
    return Evaluation(scores, notes)


def _scores(fit: LoanFit, tables: LaterTables, options: EvaluationOptions, log: Log) -> Scores:
    model, rng = fit.fitted_model, np.random.default_rng(options.rng)
    alpha = check_level(options.alpha, "alpha")
    count = check_count("nsim", options.nsim, _LEAST_OUTCOMES) // OUTCOMES_ON_PATH
    later = read_later(model.designs, fit.info, tables, log, to_score=True)
    parameters = drawn_parameters(
        fit, options.parameter_uncertainty, count // _PATHS_ON_DRAW, rng, log
    )
    paths = Paths.drawn(parameters, later.times, count, rng)
    development = fit.development
    from_state = model.evidence is not None and later.follows_fit
    is_joint = any(factors.default_lgd_correlation != 0 for factors in factors_by_segment(model))

    defaults = Defaults.of(model, later.at_risk)
    bands = pd_bands(defaults, options.bands)
    groups = bands if options.by is None else by_column(defaults, options.by)
    simulated = Simulated.of(defaults, groups, paths, len(later.periods))
    outcomes = defaults.predicted, defaults.rows.total, defaults.rows.size
    ranking = Ranking.of(*outcomes)
    of_pd = SideScores(
        calibration=simulated.calibration(bands, later.periods, alpha, rng),
        auc=ranking.auc,
        fitted_auc=development.pd.auc if development else None,
        classes=class_counts(defaults, development.pd) if development else {},
        given=["the cycle's last state"] if from_state else [],
    )
    of_lgd = None
    if later.lgds is not None:
        lgds = Lgds.of(model, later.lgds, defaults, rng)
        paths = paths.given_defaults(defaults, simulated.cells, simulated.by_site, rng)
        bands = lgd_bands(lgds)
        groups = _lgd_groups(lgds, options.by, bands, log)
        simulated = Simulated.of(lgds, groups, paths, len(later.periods))
        profile = development.lgd if development else None
        auc, fitted_auc = _generalized_aucs(lgds, profile)
        known = {"the defaults": is_joint, "the workouts' times": lgds.loans.times is not None}
        of_lgd = SideScores(
            calibration=simulated.calibration(bands, later.periods, alpha, rng),
            auc=auc,
            fitted_auc=fitted_auc,
            classes=class_counts(lgds, profile) if profile else {},
            given=of_pd.given + [words for words, is_used in known.items() if is_used],
        )
        _note_lgds(lgds, later, log)
        if np.isnan(auc.value):
            log.remark("The estimated LGDs are all in one class, so they have no generalised AUC.")
    log.notes += method_notes(fit, later, parameters.source)
    used = _used_periods(later)
    return Scores(
        pd=of_pd,
        lgd=of_lgd,
        ranking=ranking,
        brier=mean_squared_error(*outcomes),
        periods=later.periods[used],
        overlap=later.periods[used & np.isin(later.times, fitted_times(fit.info.calendar))],
        fitted_periods=fit.periods,
        per_year=model.designs.periods_per_year,
        alpha=alpha,
        is_joint=is_joint,
    )


def _lgd_groups(lgds: Side, by: Hashable | None, bands: Groups, log: Log) -> Groups:
    if by is None:
        return bands
    if has_column(lgds.rows.frame, by):
        return by_column(lgds, by)
    log.remark(f"The LGDs' table has no {by!r}, so they are grouped by their estimate.")
    return bands


def _generalized_aucs(
    lgds: Lgds, profile: SideProfile | None
) -> tuple[AucResult, AucResult | None]:
    """Return that of the later LGDs, and the development sample's if it was classed alike."""
    grades = grades_of(lgds.predicted) if profile is None or profile.graded else None
    auc = lgd_ranking(lgds.realised, lgds.predicted, lgds.rows.size, grades)
    alike = profile is not None and profile.graded == (grades is not None)
    return auc, profile.auc if profile and alike else None


def _note_lgds(lgds: Lgds, later: LaterData, log: Log) -> None:
    if beyond := np.count_nonzero((lgds.realised < 0) | (lgds.realised > 1)):
        log.remark(
            f"Realised LGDs are not capped, and {beyond:,} lie outside 0 to 1, where the model "
            "puts none."
        )
    if lgds.loans.times is not None:
        log.remark("The tests that allow for the cycle take each LGD at its workout's own time.")
    if not later.open_workouts:
        return
    finding = (
        f"Left out {counted(later.open_workouts, 'open workout')}. The closed ones are the quick "
        "ones, which often lose less, so the t-test can make the estimates look more prudent than "
        "they are."
    )
    if lgds.loans.times is None:
        remedy = "To allow for that, give each workout's time as the fit's " + option(
            "workout_time"
        )
        log.warn(finding, remedy + " did.")
    else:
        log.remark(finding)


def _used_periods(later: LaterData) -> Array:
    """Mark the periods that have a usable row on either side."""
    sides = [rows for rows in (later.at_risk, later.lgds) if rows is not None]
    return np.any(
        [np.bincount(rows.period, minlength=len(later.periods)) for rows in sides], axis=0
    )
