"""A note is data, which Python, the command line and the report each word for themselves."""

import ast
import copy
import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, fit, loans, parsed

import pdlgd_models as pm
from pdlgd_models import _phrases
from pdlgd_models._errors import attempt, check_range, concerning, message_of
from pdlgd_models._notes import Note, joined, option, phrase, prefixed
from pdlgd_models.cli.arguments import build_parser
from pdlgd_models.cli.wording import with_flags
from pdlgd_models.display.tables import note_column
from pdlgd_models.inference.results import notes_of
from pdlgd_models.inference.summary import _boundary_note
from pdlgd_models.report.page import Page
from pdlgd_models.report.text.words import for_readers

PACKAGE = ROOT / "pdlgd_models"
FLAGS = {"dynamics", "nsim", "lgd_data", "sep", "periods_per_year"}
NOTE = Note.warning("The factors are persistent.", "Fit with " + option("dynamics", "ar1") + ".")
AS_COMMAND = "The factors are persistent. Fit with --dynamics ar1."
QUARTERS = {2001 + n: f"{2001 + n // 4}Q{n % 4 + 1}" for n in range(8)}
OWN_SERIES = "--time", "t", "--default-rate", "default_rate", "--loss-rate", "loss_rate"


def test_one_note_has_three_wordings():
    assert NOTE == "The factors are persistent. Fit with dynamics='ar1'."
    assert with_flags(NOTE, FLAGS) == AS_COMMAND
    assert for_readers(NOTE) == "The factors are persistent."


@pytest.mark.parametrize(
    ("mention", "python", "command"),
    [
        (option("lgd_data"), "lgd_data=", "--lgd-data"),
        (option("nsim", 50_000), "nsim=50,000", "--nsim 50000"),
        (option("periods_per_year", 4.0), "periods_per_year=4", "--periods-per-year 4"),
        (option("sep", ";"), "sep=';'", "--sep ';'"),
        (option("small_sample", False), "small_sample=False", "small_sample=False"),  # no such flag
        (phrase("dayfirst=False", "--monthfirst"), "dayfirst=False", "--monthfirst"),
    ],
)
def test_mentions_of_the_interface(mention, python, command):
    assert (mention, with_flags(mention, FLAGS)) == (python, command)


def test_plain_text_is_never_edited():
    """A user's columns and classes may look like our arguments."""
    text = "Class dynamics=2 of lgd_data has no defaults. Column --a_b has freq='x': see conf_int."
    assert with_flags(text, FLAGS) == for_readers(text) == for_readers(Note(text)) == text


def test_the_report_keeps_a_remedy_that_needs_no_code():
    note = Note("More than 25% of the LGDs are censored.", "Check the rates' horizons.")
    assert for_readers(note) == note


def test_the_page_shows_every_finding():
    def refuse():
        raise pm.PDLGDError(NOTE)

    page = Page("Title", "")
    page.tables(refuse)
    warning = Note("No value is known for lgd_x=1.", NOTE.remedy).about("Warning: ")
    page.finding(None, [], [warning], sound=True)
    text = parsed(page.as_html())[1]
    assert "Not available: The factors are persistent." in text
    assert "Warning: No value is known for lgd_x=1." in text
    assert "dynamics" not in text


def test_the_report_says_why_a_high_default_rate_is_doubted():
    rates = pm.datasets.load_rate_series()
    with pytest.warns(pm.PDLGDWarning):
        results = pm.AggregatePDLGD(0.3 + rates["default_rate"], 0.1 + rates["loss_rate"]).fit()
    assert "If the rates are percentages" in " ".join(map(for_readers, notes_of(results)))


def test_parts_survive_copies_prefixes_frames_and_errors():
    for copied in (pickle.loads(pickle.dumps(NOTE)), copy.deepcopy(NOTE)):
        assert (with_flags(copied, FLAGS), copied.is_warning) == (AS_COMMAND, True)
    assert with_flags(joined(["First.", NOTE]), FLAGS) == f"First. {AS_COMMAND}"
    assert for_readers(prefixed("Joint: ", NOTE)) == "Joint: The factors are persistent."

    frame = pd.DataFrame({"x": [1.0]}, index=["a"])
    (note,) = pm.Summary.of("", frame.assign(note=note_column([NOTE], frame.index))).notes
    assert with_flags(note, FLAGS) == f"a: {AS_COMMAND}"

    with pytest.raises(pm.PDLGDError) as caught, concerning("In the book"):
        raise pm.PDLGDError(NOTE)
    assert for_readers(message_of(caught.value)) == "In the book: The factors are persistent."

    reason = attempt(check_range, phrase("lgd_limit", "--lgd-limit"), 5, 0, 1)
    assert reason == "lgd_limit must lie in [0, 1], not 5"
    assert with_flags(reason, FLAGS) == "--lgd-limit must lie in [0, 1], not 5"


@pytest.fixture(scope="module")
def persistent_rates():
    model = pm.FactorModel(0.05, 0.25, 0.25, 0.6, lgd=pm.beta_lgd(0.4, 0.3))
    return model.simulate(80, persistence=(0.97, 0.97), rng=1)[["default_rate", "loss_rate"]]


def test_a_fits_notes_are_plain_text_with_the_data_beside_them(persistent_rates):
    model = pm.AggregatePDLGD(persistent_rates["default_rate"], persistent_rates["loss_rate"])
    with pytest.warns(pm.PDLGDWarning, match="very persistent"):
        results = model.fit()
    assert {type(note) for note in results.notes} == {str}
    assert notes_of(results) == results.notes
    note = notes_of(results)[0]
    assert note.is_warning and note.remedy == "Compare method='mle' with dynamics='ar1'."


def test_warnings_summaries_and_json_all_name_flags(pdlgd, persistent_rates, tmp_path):
    rates = persistent_rates.assign(t=np.arange(1940, 2020))
    rates.to_csv(path := tmp_path / "rates.csv", index=False)
    _, text, warned = pdlgd("aggregate", path, *OWN_SERIES)
    record = json.loads(pdlgd("aggregate", path, *OWN_SERIES, "--format", "json")[1])
    for said in (warned, " ".join(text.split()), record["notes"][0]):
        assert "Compare --method mle with --dynamics ar1." in said


def test_a_saved_note_keeps_its_finding_remedy_and_severity(tmp_path):
    data = loans(periods=8).assign(period=lambda rows: rows["period"].map(QUARTERS))
    with pytest.warns(pm.PDLGDWarning):
        results = fit(data, periods_per_year=1)
    results.save(path := tmp_path / "fit.json")
    notes, loaded = notes_of(results), notes_of(pm.load(path))
    assert "--periods-per-year 1" in "".join(with_flags(note, FLAGS) for note in loaded)
    for word in (str, for_readers, lambda note: note.severity):
        assert list(map(word, loaded)) == list(map(word, notes))

    path.write_text(path.read_text().replace('"option"', '"other"'))
    with pytest.raises(pm.PDLGDError, match="damaged: a note is not text"):
        pm.load(path)


@pytest.mark.parametrize(
    ("name", "value", "where"),
    [
        ("rho", 0.855471, "0.855, the most that these persistences allow."),
        ("rho", -1.0, "on its boundary at -1."),
        ("phi_f", 0.999, "on its boundary at 0.999."),
    ],
)
def test_a_boundary_is_given_to_three_digits(name, value, where):
    note = _boundary_note(name, value, is_correlation=name == "rho")
    assert note.finding.startswith(f"{name} is {where} The fit is valid")


# The rest guards the package's source, since a mention that is mere text reaches every reader.

NEEDS_A_PHRASE = re.compile(
    r"conf_int\(method=|dayfirst=|annualized=|\bfixed=|\bstart_params or |divide the rates by 100"
    r"|give loss over exposure as a fraction|read_table reads %|when reading the file"
    r"|when the file is read|\b(AggregatePDLGD|JointPDLGD|FactorProbit|low_default_pd)\b"
    r"|(?<!')\b(lgd_data|lgd_limit|lgd_bounds|lgd_method|cov_type)\b(?!')"
    r"|\bUse robustness\b|\bRaise nsim\b"
)


def modules():
    for path in sorted(PACKAGE.rglob("*.py")):
        yield path.relative_to(PACKAGE), ast.parse(path.read_text(encoding="utf-8"))


def is_call(node, *names):
    return isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id in names


def prose_in(node):
    """Yield the string literals that may be messages: no docstring, phrase or single word."""
    if is_call(node, "phrase"):
        return
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return
    if isinstance(node, ast.Constant) and isinstance(node.value, str) and " " in node.value:
        yield node
    for child in ast.iter_child_nodes(node):
        yield from prose_in(child)


def test_no_message_spells_the_interface_as_plain_text():
    (commands,) = build_parser()._subparsers._group_actions
    names = {action.dest for parser in commands.choices.values() for action in parser._actions}
    spelled = re.compile(rf"(?<![\w'(])({'|'.join(names)})=")
    found = [
        f"{path}:{text.lineno}: {match[0]}"
        for path, tree in modules()
        if path.parts[0] != "cli"
        for text in prose_in(tree)
        if (match := spelled.search(text.value) or NEEDS_A_PHRASE.search(text.value))
    ]
    assert found == []


def test_the_library_names_a_flag_only_in_a_phrase():
    found = [
        f"{path}:{text.lineno}"
        for path, tree in modules()
        if path.parts[0] != "cli"
        for text in prose_in(tree)
        if re.search(r"[ (]--[a-z]", text.value)
    ]
    assert found == []


def mentions(node, constants):
    """Tell whether an expression holds an option or a phrase, or a name that is bound to one."""
    return any(
        is_call(inner, "option", "phrase") or getattr(inner, "id", None) in constants
        for inner in ast.walk(node)
    )


def test_no_mention_is_flattened_into_plain_text():
    found = []
    for path, tree in modules():
        constants = {name for name in vars(_phrases) if name.isupper()} | {
            target.id
            for node in tree.body
            if isinstance(node, ast.Assign) and mentions(node.value, ())
            for target in node.targets
            if isinstance(target, ast.Name)
        }
        for node in ast.walk(tree):
            method = getattr(getattr(node, "func", None), "attr", None)
            flattens = isinstance(node, ast.JoinedStr) or method in ("join", "format")
            if flattens and mentions(node, constants):
                found.append(f"{path}:{node.lineno}")
    assert found == []
