"""An edited saved fit gives a quick error, whatever was edited."""

import copy
import json
import subprocess
import sys
import warnings

import pandas as pd
import pytest
from helpers import fit, loans
from hypothesis import given, settings
from hypothesis import strategies as st

import pdlgd_models as pm
from pdlgd_models._errors import attempt

DATA = loans(p_zero=0.1)
NEW = DATA.dropna().head(20)
CROSSED = [f"C(x1 > {n / 100})" for n in range(24)]
EDITS = [
    {"formula": "default ~ C([1], exit)", "columns": "exit"},
    {"formula": "default ~ C([1], exit)", "columns": ["x1", "exit"]},
    {"formula": "default ~ x1", "computed": {"x1": "exit()"}},
    {"formula": "default ~ I(k**k**k + x1)", "constants": {"k": 9}},
    {"formula": "default ~ I(k * 10**9)", "constants": {"k": [0]}},
    {"formula": "default ~ " + "*".join(f"np.sin({n} * x1)" for n in range(24))},
    {"formula": f"default ~ ({' + '.join(CROSSED)})**24"},
    {"formula": "default ~ " + ":".join(CROSSED), "levels": {c: [False, True] for c in CROSSED}},
    {"formula": "default ~ " + "(" * 5000 + "x1" + ")" * 5000},
    {"formula": "default ~ I(" + "-" * 50_000 + "x1)"},
    {
        "formula": "default ~ bs(x1)",
        "transforms": {"bs(x1)": [{"_degree": 10**9, "_all_knots": [0, 1]}]},
    },
    *(
        {"formula": f"default ~ {term}"}
        for term in [
            "I(9**9**9)",
            "I('a'*10**9)",
            "I(x1 + int(1e300)**100**100)",
            "I(grade * 10**9)",
            "I(np.where(x1 > 0, 'a', 'b') * 10**9)",
            "I(str(x1) * 10**9)",
            "I('%1000000000d' % 1)",
            "I(x1 + round(1, -10**9))",
            "x1.astype('U1000000000')",
            "I(x1.astype('int').astype('object')**10**9)",
            "np.power(np.where(x1 > 0, 9, None), 10**9)",
            "I(np.abs([[[0]*9000]]) + np.abs([[0]]*9000) + np.abs([[[0]]]*9000))",
            "x1.clip(0, 0, inplace=True)",
            "x1.fillna(0, inplace=True)",
            "np.exp(x1, out=x1)",
        ]
    ),
]
# A cap on memory and on processor time turns a bomb into a failure of this process alone.
RUNNER = """
import json, resource, sys
import pandas as pd
import pdlgd_models as pm

before = pd.DataFrame({"x1": [0.5, -1.0], "grade": ["A", "B"], "period": 2005})
in_use = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + 2**30, -1))
resource.setrlimit(resource.RLIMIT_CPU, (40, -1))
for path in sys.argv[1:]:
    book = before.copy()
    try:
        pm.load(path).predict(book)
        print("accepted", flush=True)
    except pm.PDLGDError as error:
        exhausted = isinstance(error.__cause__, MemoryError)
        print("refused" if book.equals(before) and not exhausted else "harmful", flush=True)
"""


@pytest.fixture(scope="module")
def documents(tmp_path_factory, ar1, series_model):
    path, saved = tmp_path_factory.mktemp("fits") / "fit.json", []
    macro = pd.DataFrame({"gdp": [n * n % 7 for n in range(14)]}, index=range(2000, 2014))
    formulas = "default ~ bs(x1, df=4) + grade + lag(gdp)", "lgd ~ I(x1 - x1.mean())"
    for results in (fit(DATA), fit(DATA, *formulas, macro=macro), ar1, series_model.fit()):
        results.save(path)
        saved.append(json.loads(path.read_text()))
    return saved


@pytest.mark.slow
def test_no_edit_of_a_formula_hangs_fills_memory_or_changes_the_callers_data(documents, tmp_path):
    paths = [tmp_path / f"{place}.json" for place in range(len(EDITS))]
    for path, edit in zip(paths, EDITS, strict=True):
        document = copy.deepcopy(documents[0])
        document["process"]["pd_design"] |= edit
        path.write_text(json.dumps(document))
    done = subprocess.run(
        [sys.executable, "-c", RUNNER, *paths], capture_output=True, text=True, timeout=300
    )
    assert done.stdout.split() == ["refused"] * len(EDITS), done.stderr


def places(node, path=()):
    """Every field, and the first item of every list."""
    parts = (
        node.items()
        if isinstance(node, dict)
        else enumerate(node[:1])
        if isinstance(node, list)
        else ()
    )
    for key, part in parts:
        yield (*path, key), part
        yield from places(part, (*path, key))


def edited(document, path, value, folder):
    node = document = copy.deepcopy(document)
    for key in path[:-1]:
        node = node[key]
    node[path[-1]] = value
    (folder / "edited.json").write_text(json.dumps(document))
    return folder / "edited.json"


def test_a_field_of_another_type_is_refused_on_load(documents, tmp_path):
    opened = {}
    for document in documents[1:3]:
        for path, value in places(document):
            other = "exit" if isinstance(value, dict | list) else [{}]
            loaded = attempt(pm.load, edited(document, path, other, tmp_path))
            opened[path] = not isinstance(loaded, str)
    assert len(opened) > 200
    assert [path for path, accepted in opened.items() if accepted] == []


SCALARS = st.one_of(
    st.sampled_from(
        [None, True, 0, -1, 1, 2.5, 1e300, 10**400, "", "exit", {"$type": "float", "value": "nan"}]
    ),
    st.integers(),
    st.floats(allow_nan=False, allow_infinity=False),
    st.text(max_size=5),
)


@pytest.mark.slow
@settings(max_examples=300)
@given(st.data())
def test_any_one_edit_gives_a_usable_fit_or_our_error(documents, tmp_path_factory, data):
    document = data.draw(st.sampled_from(documents))
    path = data.draw(st.sampled_from([path for path, _ in places(document)]))
    value = data.draw(SCALARS | st.lists(SCALARS, max_size=2) | st.just({}))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            results = pm.load(edited(document, path, value, tmp_path_factory.getbasetemp()))
            text, chance = str(results.summary()), results.predict(NEW)
        except pm.PDLGDError:
            return
    assert "Horizon" in text
    assert chance.dropna().between(0, 1).all()
