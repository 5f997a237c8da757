"""Record what a release promises: `python tests/releases/record.py FOLDER`, with it installed.

The folder gets the signatures of the API page, a pickled result, a pickled imputer, and the
numbers that those two held or predicted at that release.
"""

import importlib
import inspect
import json
import pathlib
import pickle
import re
import sys

import numpy as np


def resolve(path):
    """Return the object at a dotted path below ``pymanopt_rgn``."""
    found = importlib.import_module("pymanopt_rgn")
    for name in path.split("."):
        found = getattr(found, name)
    return found


def parameters(function):
    """Return the name, kind and default of each parameter, or nothing for a property."""
    try:
        listed = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in listed
    ]


def documented(page):
    """Yield the dotted path of each name on the API page."""
    entries = re.findall(r"auto(\w+):: (?:pymanopt_rgn\.)?([\w.]+)\n(?: +:members:(.*))?", page)
    for kind, path, members in entries:
        names = resolve(path).__all__ if kind == "module" else re.findall(r"\w+", members)
        yield from [path] * (kind != "module") + [f"{path}.{name}" for name in names]


def main(folder):
    import pymanopt_rgn as rgn

    page = (pathlib.Path(rgn.__file__).parents[1] / "docs" / "api.md").read_text("utf-8")
    names = {path: parameters(resolve(path)) for path in documented(page) if path != "Status"}
    lines = [f"{json.dumps(path)}: {json.dumps(each)}" for path, each in names.items()]
    (folder / "signatures.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")

    problem = rgn.datasets.matrix_completion((8, 6), 1, 36, noise=0.1).problem()
    result = rgn.RiemannianGaussNewton(verbosity=0, log_verbosity=1).run(problem)
    rng = np.random.default_rng(0)
    table = rng.normal(size=(30, 2)) @ rng.normal(size=(2, 6)) + 0.1 * rng.normal(size=(30, 6))
    table[rng.random(table.shape) < 0.2] = np.nan
    imputer = rgn.imputer.LowRankImputer().fit(table[:24])
    stored = {"result": result, "imputer": imputer, "statuses": {s.name: s for s in rgn.Status}}
    for name, value in stored.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(value))
    np.savez(
        folder / "numbers.npz",
        **dict(zip(("u", "s", "vt"), result.point, strict=True)),
        costs=result.log["iterations"]["cost"],
        table=table,
        filled=imputer.transform(table),
        predicted=imputer.predict_entries(*np.indices((24, 6))),
        fitted=[imputer.rank_, imputer.regularization_],
    )


if __name__ == "__main__":
    main(pathlib.Path(sys.argv[1]))
