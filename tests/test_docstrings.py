import doctest
import inspect
import re

import pytest
from public import public_callables

import pdlgd_models as pm

PUBLIC = public_callables()
# Users get these from a method, and never call them.
RETURNED = re.compile(
    r"Results?$|Comparison$|Prediction$|MarginalEffects$|Test$|Diagnostics$|Backtest$|AccountLoss$"
    r"|Table$|Robustness$|HistoryCheck$|Projection$|ProjectionCheck$|Evaluation$|Posterior$|Error$|Warning$"
)
WITH_EXAMPLES = [name for name, item in PUBLIC.items() if ">>>" in (item.__doc__ or "")]


def documented(item):
    section = (inspect.getdoc(item) + "\n\n").partition("Parameters\n----------\n")[2]
    entries = re.findall(r"^(\S[^:\n]*).*\n    \S", section.partition("\n\n")[0], re.MULTILINE)
    return {name.strip(" *") for entry in entries for name in entry.split(",")}


def test_every_parameter_is_described():
    called = {name: item for name, item in PUBLIC.items() if not RETURNED.search(name)}
    assert len(called) > 150
    wrong = {
        name: documented(item) ^ (set(inspect.signature(item).parameters) - {"self"})
        for name, item in called.items()
    }
    assert {name: gap for name, gap in wrong.items() if gap} == {}


def test_every_result_is_described():
    silent = [
        name
        for name, item in PUBLIC.items()
        if inspect.isroutine(item) and item.__annotations__["return"] is not None
        if "Returns\n-------\n" not in inspect.getdoc(item)
    ]
    assert silent == []


def test_the_main_names_have_examples():
    main = {"JointPDLGD", "SeparatePDLGD", "FactorProbit", "AggregatePDLGD", "compare", "predict"}
    assert main <= {name.rpartition(".")[2] for name in WITH_EXAMPLES}


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_examples_print_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(
        inspect.getdoc(PUBLIC[name]), {"pm": pm}, name, "", 0
    )
    failed, attempted = doctest.DocTestRunner().run(test)
    assert (failed, attempted > 0) == (0, True)
