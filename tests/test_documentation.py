"""The code in the README and the docs runs, and so does every example."""

import pathlib
import re
import runpy
import sys

import jupytext
import pytest
from matplotlib import pyplot

import pymanopt_rgn as rgn

ROOT = pathlib.Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def code_of(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a script in an empty folder, and return what it printed and its variables."""

    def run(script, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.syspath_prepend(script.parent)
        monkeypatch.setattr(sys, "argv", [script.name, *arguments])
        variables = runpy.run_path(str(script), run_name="__main__")
        return capsys.readouterr().out, variables

    yield run
    pyplot.close("all")


@pytest.mark.parametrize("page", list(filter(code_of, PAGES)), ids=lambda page: page.name)
def test_the_code_of_a_page_runs_and_its_assertions_hold(page):
    code = "\n".join(code_of(page))
    assert "assert " in code
    exec(compile(code, page.name, "exec"), {"__name__": "__main__"})


def test_the_api_page_has_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [name for name in rgn.__all__ if f":: {getattr(rgn, name).__name__}\n" not in page] == []


@pytest.mark.parametrize(
    ("name", "limit"),
    [
        ("quickstart", 190),
        ("occluded_images", 0.01),
        ("coded_diffraction", 1e-8),
        ("deblurring", 1e-8),
        ("pose_graph", 1.0),
    ],
)
def test_an_example_reaches_its_answer(run, tmp_path, name, limit):
    _, variables = run(EXAMPLES / f"{name}.py", "--quick")
    assert variables["result"].converged and variables["error"] < limit
    assert (tmp_path / f"{name}.png").exists()


def test_the_tensor_example_beats_its_rivals(run, tmp_path):
    printed, _ = run(EXAMPLES / "tensor_completion.py", "--quick")
    *rivals, ours = map(int, re.findall(r"RMS error (\d+)", printed))
    assert ours < min(rivals) and (tmp_path / "tensor_completion.png").exists()


def test_the_race(run, tmp_path):
    printed, _ = run(EXAMPLES / "compare_optimizers.py", "--quick")
    assert "TrustRegions" in printed and "failed" not in printed
    assert (tmp_path / "convergence.png").exists()


@pytest.mark.parametrize("lesson", sorted(EXAMPLES.glob("course/*.py")), ids=lambda path: path.stem)
def test_a_lesson_draws_a_picture_and_opens_as_a_notebook(run, tmp_path, lesson):
    printed, _ = run(lesson)
    assert printed and "nan" not in printed and len(list(tmp_path.glob("*.png"))) == 1
    cells = jupytext.read(lesson).cells
    assert cells[0].cell_type == "markdown" and "## Exercise" in cells[-1].source


@pytest.mark.filterwarnings("ignore::pymanopt_rgn.UnderdeterminedWarning")
def test_the_experiments_of_the_paper(run, tmp_path):
    tiny = "--size", "0.08", "--runs", "1", "--iterations", "2"
    printed, variables = run(EXAMPLES / "paper" / "__main__.py", *tiny)
    assert printed.count("\n## ") == len(variables["EXPERIMENTS"]) == 8
    assert len(list(tmp_path.glob("figures/*.png"))) == 8


@pytest.mark.parametrize(
    ("script", "only", "expected"),
    [
        ("speed", ["--only", "20 × 15"], "completion 20 × 15"),
        ("recovery", ["--only", "rank-one"], "1/1"),
        ("scale", ["--only", "importing"], "import pymanopt_rgn"),
        ("imputation", [], "wine"),
        ("tensors", ["--only", "recovery"], "1/1"),
        ("drop_in", ["--only", "registration"], "Geometric mean"),
    ],
)
def test_a_benchmark_prints_its_table(run, script, only, expected):
    if script in ("scale", "tensors"):
        pytest.importorskip("resource")
    assert expected in run(EXAMPLES / "benchmarks" / f"{script}.py", "--quick", *only)[0]


def test_no_run_of_a_random_sweep_claims_falsely_to_have_converged(run):
    printed, _ = run(EXAMPLES / "benchmarks" / "honesty.py", "--quick")
    assert "claims falsely" not in printed and " 0 of 40 missed" in printed
