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
    ["_notes", "_progress", "_streams", "_version"],
    ["_errors", "_phrases"],
    ["_files", "_parallel", "numerics"],
    ["data", "display"],
    ["describing", "inference", "risk", "scoring"],
    ["predictive"],
    ["files", "factor", "shock", "loan", "tape"],
    ["aggregate"],
    ["_loading", "analysis", "simulation", "datasets"],
    ["report"],
    ["basel", "plots", "validation", "witzany", "cli"],
    ["_public"],
]
LOAN_LAYERS = [
    ["core"],
    ["sample"],
    ["estimation", "simulate"],
    ["summaries"],
    ["fit", "portfolio"],
    ["arguments", "posterior", "prediction", "saving"],
    ["validation"],
    ["uncertainty"],
    ["evaluation", "projection"],
    ["results"],
    ["models"],
]
NAMED_TUPLE = {"_asdict", "_fields", "_make", "_replace"}  # these are public
FACTOR_PARAMETERS = {"w", "b1", "rho", "phi", "phi_f", "phi_g"}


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


def test_no_two_files_or_folders_import_each_other_even_for_types():
    graph = defaultdict(set)
    for module, tree in TREES.items():
        for target, _ in own_imports(module, ast.walk(tree)):
            # The first parts in which the two paths differ are siblings.
            depth = 1 + [a == b for a, b in zip(module, target, strict=False)].index(False)
            if depth > 1 or module[0] not in ("__init__", "__main__"):
                graph[module[:depth]].add(target[:depth])
    assert len(list(TopologicalSorter(graph).static_order())) > 250


def names_a_factor_parameter(node):
    if isinstance(node, ast.Attribute):  # of a structure, and not of a user's arguments
        return node.attr in FACTOR_PARAMETERS and ast.unparse(node.value).endswith("factors")
    if isinstance(node, ast.Call) and ast.unparse(node.func) == "option":
        return False  # a message about the argument rho=
    return any(
        isinstance(child, ast.Constant) and child.value in FACTOR_PARAMETERS - {"phi"}
        for child in ast.iter_child_nodes(node)
    )


def test_the_factor_structure_alone_knows_its_parameters():
    others = {
        "/".join(module[1:])
        for module, tree in TREES.items()
        if module[0] == "loan" and module[1:3] != ("core", "factors")
        if any(map(names_a_factor_parameter, ast.walk(tree)))
    }
    assert others == {"estimation/separate", "uncertainty/conservatism"}


def is_text_times_a_condition(node):
    if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult)):
        return False
    is_text = isinstance(node.left, ast.JoinedStr | ast.List) or (
        isinstance(node.left, ast.Constant) and isinstance(node.left.value, str)
    )
    is_condition = isinstance(node.right, ast.Compare | ast.BoolOp) or ast.unparse(
        node.right
    ).startswith(("bool(", "not "))
    return is_text and is_condition


def test_no_text_is_multiplied_by_a_condition_and_no_call_has_seven_positional_arguments():
    found = [
        (module, node.lineno)
        for module, tree in TREES.items()
        for node in ast.walk(tree)
        if is_text_times_a_condition(node) or (isinstance(node, ast.Call) and len(node.args) >= 7)
    ]
    assert found == []


def test_no_function_imports_from_the_package():
    inside = [
        (module, target)
        for module, tree in TREES.items()
        for function in ast.walk(tree)
        if isinstance(function, ast.FunctionDef | ast.AsyncFunctionDef)
        for target, _ in own_imports(module, ast.walk(function))
    ]
    assert inside == []


def test_no_underscored_member_is_used_from_another_folder():
    defined, used = defaultdict(set), set()
    for module, tree in TREES.items():
        folder = module[:-1]
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
                defined[folder].add(node.name)
            elif isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Store):
                defined[folder].add(getattr(node, "attr", None) or node.id)
            elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") not in (
                "os",
                "sys",
            ):
                used.add((module, node.attr))
        used |= {(module, name) for _, name in own_imports(module, ast.walk(tree))}
    used = {(m, name) for m, name in used if name not in NAMED_TUPLE}
    private = [(m, name) for m, name in used if name.startswith("_") and not name.endswith("__")]
    assert len(private) > 100
    assert [(module, name) for module, name in private if name not in defined[module[:-1]]] == []
