"""Imports run one way, and no package reaches for another's underscored names."""

import ast
import pathlib

import pytest

import pymanopt_rgn as rgn

ROOT = pathlib.Path(rgn.__file__).parent
# A part may import only from the layers before its own.
LAYERS = [
    "_types _compiling",
    "_frames _dask",
    "_checks _pymanopt",
    "optimizer geometry kernels backends",
    "problem metrics manifolds",
    "low_rank",
    "completion regression phase_retrieval",
    "robust_pca costs tensors",
    "residuals",
    "gauss_newton",
    "selection baselines comparison imputer datasets",
    "__init__",
]
LEVEL = {part: level for level, layer in enumerate(LAYERS) for part in layer.split()}
FILES = {path.relative_to(ROOT): ast.parse(path.read_text("utf-8")) for path in ROOT.rglob("*.py")}


def part_of(path):
    return path.parts[0].removesuffix(".py")


def nodes(part, *kinds):
    trees = (tree for path, tree in FILES.items() if part_of(path) == part)
    return [node for tree in trees for node in ast.walk(tree) if isinstance(node, kinds)]


@pytest.mark.parametrize("path", sorted(FILES), ids=str)
def test_imports_run_downward(path):
    for node in ast.walk(FILES[path]):
        if isinstance(node, ast.ImportFrom) and node.level == len(path.parts):
            for name in [node.module] if node.module else [each.name for each in node.names]:
                assert LEVEL[name.split(".")[0]] < LEVEL[part_of(path)], name


@pytest.mark.parametrize("part", sorted(LEVEL.keys() - {"_pymanopt"}))
def test_underscored_attributes_are_the_packages_own(part):
    uses = nodes(part, ast.Attribute)
    own = {node.attr for node in uses if isinstance(node.ctx, ast.Store)}
    own |= {node.name for node in nodes(part, ast.FunctionDef)}
    own |= {node.id for node in nodes(part, ast.Name) if isinstance(node.ctx, ast.Store)}
    private = {node.attr for node in uses if node.attr[0] == "_" and node.attr[-1] != "_"}
    assert private - {"_replace", "_fields", "_node"} <= own


def test_dir_lists_the_subpackages():
    assert {"imputer", "datasets", *rgn.__all__} <= set(dir(rgn))
