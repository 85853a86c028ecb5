"""The rules of docs/architecture.md."""

import ast
from collections import defaultdict
from graphlib import TopologicalSorter

from helpers import ROOT

PACKAGE = ROOT / "pdlgd_models"
TREES = {
    path.relative_to(PACKAGE).with_suffix("").parts: ast.parse(path.read_text())
    for path in PACKAGE.rglob("*.py")
}
LAYERS = [
    ["_errors", "_streams", "_version"],
    ["_files", "_parallel", "numerics"],
    ["data", "inference", "risk"],
    ["files", "factor", "shock", "loan"],
    ["aggregate"],
    ["_loading", "simulation", "report", "datasets"],
    ["basel", "plots", "witzany", "cli"],
    ["_public"],
]
LOAN_LAYERS = [
    ["layout", "workouts"],
    ["panel"],
    ["identification"],
    ["families", "history"],
    ["process"],
    ["sample", "estimation", "prediction", "completion"],
    ["draws", "caveats", "calibration"],
    ["portfolio", "fit"],
    ["autocorrelation", "migration", "past_defaults"],
    ["validation", "uncertainty", "margins", "summary", "schema"],
    ["projection", "conservatism"],
    ["row_results"],
    ["book_results"],
    ["results"],
    ["base_model"],
    ["model", "factor_probit"],
]


def own_imports(module, nodes):
    """The package's modules that these nodes import, with the names taken from each."""
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and node.level:
            base = (*module[: -node.level], *filter(None, (node.module or "").split(".")))
            for alias in node.names:
                options = (*base, alias.name), (*base, alias.name, "__init__"), base
                target = next((one for one in options if one in TREES), (*base, "__init__"))
                yield target, alias.name if target in (base, (*base, "__init__")) else ""


def upward(layers, prefix=()):
    depth, level = {name: row for row, names in enumerate(layers) for name in names}, len(prefix)
    pairs = [
        (module, target)
        for module, tree in TREES.items()
        for target, _ in own_imports(module, ast.walk(tree))
        if module[:level] == target[:level] == prefix and module[level] != target[level]
        if not module[level].startswith("__")
    ]
    assert len(pairs) > 50
    return [(a, b) for a, b in pairs if depth[b[level]] >= depth[a[level]]]


def test_imports_point_only_to_earlier_layers():
    assert upward(LAYERS) == []
    assert upward(LOAN_LAYERS, ("loan",)) == []


def test_there_is_no_import_cycle_at_run_time():
    graph = {
        module: {target for target, _ in own_imports(module, tree.body)}
        for module, tree in TREES.items()
    }
    assert len(list(TopologicalSorter(graph).static_order())) == len(TREES)


def test_no_function_imports_from_the_package():
    inside = [
        (module, target)
        for module, tree in TREES.items()
        for function in ast.walk(tree)
        if isinstance(function, ast.FunctionDef)
        for target, _ in own_imports(module, ast.walk(function))
    ]
    assert inside == []


def test_no_underscored_member_is_used_from_another_folder():
    defined, used = defaultdict(set), set()
    for module, tree in TREES.items():
        folder = module[:-1]
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef):
                defined[folder].add(node.name)
            elif isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Store):
                defined[folder].add(getattr(node, "attr", None) or node.id)
            elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") not in (
                "os",
                "sys",
            ):
                used.add((module, node.attr))
        used |= {(module, name) for _, name in own_imports(module, ast.walk(tree))}
    private = [(m, name) for m, name in used if name.startswith("_") and not name.endswith("__")]
    assert len(private) > 100
    assert [(module, name) for module, name in private if name not in defined[module[:-1]]] == []
