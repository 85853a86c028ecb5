"""Which state of the economy a table's rows are scored in: their own, or all of the history's."""

import numpy as np
from pandas import DataFrame

from ..._errors import PDLGDError, listing, warn
from ..._notes import Note
from ...data.columns import column, has_column
from ...data.formula.design import Design
from ...numerics import Array
from .designs import Designs
from .fitted_model import Covariates, FittedModel
from .identification import moved
from .macro_states import LONG_RUN, LoanHistory, MacroStates, SideHistory

OWN_PERIODS = "the economy of each row's own period"
_FAR_PROBITS, _FAR_LOGITS = 1.5, 3.0  # from a PD of 1% to 20%, and from an LGD of 20% to 83%


def joined_economy(
    designs: Designs, data: DataFrame, states: MacroStates | None, names: list[str] | None = None
) -> tuple[DataFrame, str]:
    """Return `data` with its macro columns among `names`, and which economy that is, in words.

    For the long run over `states`, the columns only stand in until `over_history` replaces them.
    The words are empty if no macro column is needed.
    """
    macro = designs.macro
    if macro is None:
        return data, ""
    if states is not None:
        return macro.set_in(data, states.inputs.iloc[-1]), long_run_words(states)
    needed = [name for name in designs.columns if name in macro.reads]
    needed = [name for name in needed if names is None or name in names]
    joined = designs.joined(data, names)
    if not needed:
        return joined, ""
    if any(has_column(data, name) for name in needed):
        return joined, "the economy that the rows' own macro values describe"
    periods = column(data, macro.time).dropna().unique()
    return joined, economy_in(periods[0]) if len(periods) == 1 else OWN_PERIODS


def economy_in(period: object) -> str:
    return f"the economy of {str(period).removesuffix(' 00:00:00')}"


def long_run_words(states: MacroStates) -> str:
    return f"the long run, over {states}"


def economy_notes(economy: str, is_long_run: bool) -> list[Note]:
    """Say which economy figures are for, unless they do not depend on one."""
    if not economy:
        return []
    if is_long_run:
        return [Note(f"The figures are for {economy}.")]
    finding = f"The figures are for {economy}, and leave out the risk that it changes."
    return [Note(finding, "To average over the macro history, use " + LONG_RUN + ".")]


def over_history(
    model: FittedModel,
    loans: Covariates,
    states: MacroStates,
    frame: DataFrame | None,
    sides: tuple[bool, bool] = (True, True),
) -> Covariates:
    """Return the loans with their macro terms in every state, on the `sides` that are needed.

    `frame` has their covariates, from `joined_economy`. It may be None if no term joins a macro
    variable with one of those.
    """
    count, histories = len(loans.pd_exog), []
    for design, is_needed in zip((model.designs.pd, model.designs.lgd), sides, strict=True):
        if not (is_needed and set(design.columns) & set(states.inputs)):
            histories.append(SideHistory.none(count, len(states)))
        elif frame is None:
            histories.append(_same_for_all(design, states, count))
        else:
            histories.append(SideHistory.of(design, frame, states))
    pd, lgd = histories
    pd_exog, lgd_exog = pd.at_means(loans.pd_exog), lgd.at_means(loans.lgd_exog)
    _check_determined("PD", pd, pd_exog, model.undetermined.pd)
    _check_determined("LGD", lgd, lgd_exog, model.undetermined.lgd[: lgd_exog.shape[1]])
    _check_reach("PD", model.designs.pd, states, pd.shifts(model.beta), _FAR_PROBITS)
    far = _FAR_LOGITS * model.family.unit
    _check_reach("LGD", model.designs.lgd, states, lgd.shifts(model.alpha), far)
    return loans._replace(pd_exog=pd_exog, lgd_exog=lgd_exog, history=LoanHistory(states, pd, lgd))


def _same_for_all(design: Design, states: MacroStates, count: int) -> SideHistory:
    """Return the history of so many loans of which only the design matrix is at hand."""
    shared = (
        design.columns if design.example is None else states.columns_in(design, design.example)[1]
    )
    if design.example is None or shared:
        raise PDLGDError(
            LONG_RUN + f" needs a table of loans here, to work out the terms in {listing(shared)} "
            "for each state of the economy."
        )
    return SideHistory.of(design, design.example, states).take(np.zeros(count, dtype=np.intp))


def _check_reach(name: str, design: Design, states: MacroStates, shifts: Array, far: float) -> None:
    """Warn if some state's `shifts` (M, K) to an index are `far` beyond those of all the states
    like the fitted ones. Going somewhat beyond them is the purpose of the long run.
    """
    seen = np.ones(len(states), dtype=bool)
    for variable in states.inputs.columns.intersection(list(design.spans)):
        seen &= states.inputs[variable].between(*design.spans[variable]).to_numpy()
    if not (seen.any() and shifts.size):
        return
    beyond = np.maximum(shifts - shifts[seen].max(axis=0), shifts[seen].min(axis=0) - shifts)
    if labels := [states.labels[m] for m in np.flatnonzero(beyond.max(axis=1) > far)]:
        finding = (
            f"The macro terms of {listing(labels)} are so far outside their fitted range that they "
            f"move the {name}'s index by up to {beyond.max():.1f} beyond it. The long run rests on "
            "that extrapolation."
        )
        remedy = "Check that each variable keeps its unit, and use the growth of one that trends."
        warn(Note.warning(finding, remedy))


def _check_determined(name: str, side: SideHistory, exog: Array, loose: Array) -> None:
    """Raise an error if the data determine a loan's figure in some states but not in others, as
    when a class of periods had no defaults. `loose` (p, k) are the undetermined directions.
    """
    if not (loose.size and len(side.columns)):
        return
    at_means = moved(exog, loose)
    for deviations in side.deviations:
        in_state = exog.copy()
        in_state[:, side.columns] += deviations[side.kind]
        if (moved(in_state, loose) != at_means).any():
            raise PDLGDError(
                f"The fitted data do not determine the {name} in every state of the economy, so "
                "it has no long-run figure. Merge the classes of its macro terms."
            )
