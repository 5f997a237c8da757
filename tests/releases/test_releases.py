"""Programs and files from each release keep working. `record.py` made each numbered folder."""

import json
import pathlib
import pickle

import numpy as np
import pytest
from helpers import assert_close
from releases.record import parameters, resolve

import pymanopt_rgn as rgn

pytestmark = [
    pytest.mark.parametrize(
        "release", sorted(pathlib.Path(__file__).parent.glob("[0-9]*")), ids=lambda path: path.name
    ),
    pytest.mark.filterwarnings("ignore:Trying to unpickle estimator"),
]


def load(release, name):
    return pickle.loads((release / f"{name}.pickle").read_bytes())


def test_every_call_that_was_valid_still_is(release):
    for path, old in json.loads((release / "signatures.json").read_text()).items():
        new = parameters(resolve(path))
        positional = [each for each in old if each[1].startswith("POSITIONAL")]
        assert new[: len(positional)] == positional, path
        assert all(each in new for each in old), path
        added = [each for each in new if each not in old]
        assert all(default or kind.startswith("VAR") for _, kind, default in added), path


def test_a_result_opens_whole(release):
    result, numbers = load(release, "result"), np.load(release / "numbers.npz")
    assert isinstance(result, rgn.Result) and result.converged and str(result)
    for found, name in zip(result.point, ("u", "s", "vt"), strict=True):
        assert (found == numbers[name]).all()
    assert result.log["iterations"]["cost"] == list(numbers["costs"])
    assert result.cost == numbers["costs"][-1]
    assert all(rgn.Status[name] is status for name, status in load(release, "statuses").items())


def test_an_imputer_predicts_the_same(release):
    imputer, numbers = load(release, "imputer"), np.load(release / "numbers.npz")
    assert_close(imputer.transform(numbers["table"]), numbers["filled"], 1e-12)
    assert_close(imputer.predict_entries(*np.indices((24, 6))), numbers["predicted"], 1e-12)
    assert [imputer.rank_, imputer.regularization_] == list(numbers["fitted"])
    assert "LowRankImputer" in repr(imputer) and imputer.get_params()["rank"] == "auto"
    assert np.isfinite(imputer.fit_transform(numbers["table"])).all()
