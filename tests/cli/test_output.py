import ast
import errno
import io
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gassird as gs
from gassird._checks import warn
from gassird.cli import arguments, console, main, single


def test_help_is_quick_and_has_examples():
    command = [sys.executable, "-X", "importtime", "-m", "gassird", "fit", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "gassird fit --example" in done.stdout
    assert not re.search(r"\| +(numpy|pandas|scipy|statsmodels|matplotlib)", done.stderr)


@pytest.mark.skipif(os.name == "nt", reason="Windows reports a closed pipe differently")
def test_a_closed_pipe_is_quiet():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "gassird", "--help"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


COMMANDS = ("fit", "forecast", "replicate")


def test_version(run):
    assert run("--version").out == f"gassird {gs.__version__}\n"


def test_the_examples_of_the_help_are_valid(run):
    helps = "".join(run(f"{name} -h").out for name in ("", *COMMANDS))
    examples = re.findall(r"^  gassird (.*)", helps, re.M)
    assert {arguments.parse(shlex.split(line)).command for line in examples} == set(COMMANDS)


def test_the_manual_and_the_advice_know_the_flags(run):
    flags = set(re.findall(r"--[a-z][a-z-]+", "".join(run(f"{c} -h").out for c in COMMANDS)))
    page = (Path(__file__).parents[2] / "docs/reference/command-line.md").read_text(
        encoding="utf-8"
    )
    assert set(re.findall(r"--[a-z][a-z-]+", page)) == flags | {"--version"}
    assert set(console._SUBJECTS.values()) <= flags


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("", "gassird fit --example"),
        ("fit", "one source of data"),
        ("fit a.csv --example", "one source of data"),
        ("fit --jhu", "takes either a country"),
        ("fit --jhu South Korea now", "quote names with spaces"),
        ("fit --example --forcast 3", "the nearest is --forecast"),
        ("fit --example --steps 3", "the nearest is --forecast"),
        ("forecast --example --horizon 3", "the nearest is --steps"),
        ("fit --example --fore 3", "unknown option --fore"),
        ("fit --example --forecast 0", "1 or more"),
        ("fit --example --forecast 1000000", "2,000 steps at most"),
        ("fit --example --population 60.461", "without points"),
        ("fit --example --recovery-rate 1/0", "needs a number"),
        ("fit --example --model sird --family zip", "--family does not go with --model sird"),
        ("fit --example --model gas --smooth 7", "--smooth does not go with --model gas"),
        ("fit --example --week-ending SAT --seasonal 7", "does not go with --week-ending"),
        ("fit --example --draws 100", "--draws needs --bayes"),
        ("fit --example --bayes --cov-type hac", "not for --bayes"),
        ("fit --example --jobs 2", "--jobs needs"),
        ("fit --example --no-cumulative", "is for reading a FILE"),
        ("fit --example --plot picture.bmp", ".png, .pdf or .svg"),
        ("fit a.csv --data folder", "--data is the folder for --jhu"),
        ("fit a.csv --all-regions --plot", "--plot is for one region"),
        ("fit a.csv --all-regions --bayes", "--bayes is for one region"),
        ("fit a.csv --columns cases=x", "KEY=NAME"),
        ("fit a.csv --region A --region B", "--all-regions"),
        ("fit a.csv --column y --population 5 --order 1,1", "does not go with"),
    ],
)
def test_wrong_arguments(refused, command, words):
    assert words in refused(command, 2)


def test_bad_data_are_one_line_in_flags(refused, regions):
    assert "absent.csv: No such file" in refused("fit absent.csv")
    assert refused("fit regions.csv").endswith("with --region, or give --all-regions.\n")
    assert "--end must be a date" in refused("fit cases.csv --end 1/2/2020")
    assert "lower --min-confirmed." in refused("fit cases.csv --min-confirmed 1e9")
    assert "--columns positivity=NAME" in refused("fit cases.csv --underreporting 2")
    Path("empty.csv").touch()
    assert "empty.csv" in refused("fit empty.csv")


@pytest.mark.parametrize(
    ("python", "flags"),
    [
        ("Give dayfirst=True or dayfirst=False.", "Give --dayfirst or --no-dayfirst."),
        ("use trim(end='2020-03-01').", "use --end 2020-03-01."),
        ("decimal='.' or decimal=','.", '--decimal "." or --decimal ",".'),
        ("with columns={'deaths': 'All dead'}.", 'with --columns "deaths=All dead".'),
        (
            "columns={'date': None} or columns={'date': ...}",
            "--columns date= or --columns date=NAME",
        ),
        ("scaling='log-ratio' and seasonal=7.", "--scaling log-ratio and --seasonal 7."),
        ("The week's 'region=5' needs sep=.", "The week's 'region=5' needs --sep."),
        ("generation_time must be a number", "--generation-time must be a number"),
        ("Use those of gassird.bayes.sample(model).", "Use those of --bayes."),
        ("data/region=7/a.csv has none", "data/region=7/a.csv has none"),
    ],
)
def test_advice_is_rewritten(python, flags):
    assert console.in_flags(python) == flags
    assert console.in_flags(flags) == flags


def test_the_phrases_that_are_rewritten_are_still_the_librarys():
    sources = [p for p in Path(gs.__file__).parent.rglob("*.py") if p.parent.name != "cli"]
    nodes = (node for path in sources for node in ast.walk(ast.parse(path.read_text("utf-8"))))
    texts = "\n".join(str(node.value) for node in nodes if isinstance(node, ast.Constant))
    assert not [phrase for phrase in console._PHRASES if phrase not in texts]


@given(st.text("aŁ东='{}() \n\r\t\x00\x1b\x85\u2028").map("region={}".format))
def test_any_text_makes_one_line_on_any_terminal(text):
    stream = io.TextIOWrapper(io.BytesIO(), "ascii", newline="\n")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "stderr", stream)
        console.complain("error", console.in_flags(text))
    assert re.fullmatch(rb"[ -~]+\n", stream.buffer.getvalue())


@pytest.mark.parametrize(
    ("encoding", "shown"), [("cp1252", r"\u0141ód\u017a"), ("ascii", r"\xf3d"), ("utf-8", "Łódź")]
)
def test_names_survive_the_terminal(run, regions, monkeypatch, encoding, shown):
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stdout", stream)
    assert main(["fit", "regions.csv", "--region", "../Łódź", "--model", "sird", "--out", "o"]) == 0
    assert shown in stream.buffer.getvalue().decode(encoding)
    assert "Łódź" in Path("o/summary.txt").read_text(encoding="utf-8")


def test_warnings_are_said_once(run, totals, monkeypatch):
    def estimate(args, model):
        for _ in range(2):
            warn("Two\nlines, with seasonal=7.", gs.exceptions.DataWarning)
        return model.fit()

    monkeypatch.setattr(single, "_estimate", estimate)
    outcome = run("fit cases.csv --model sird")
    assert "--cov-type HAC" in outcome.words
    assert outcome.err == "gassird: warning: Two lines, with --seasonal 7.\n"


@pytest.mark.parametrize(
    ("fault", "status", "words"),
    [(KeyboardInterrupt, 130, ""), (MemoryError, 1, "Out of memory"), (KeyError, 1, "KeyError")],
)
def test_faults_leave_no_traceback_and_no_files(run, totals, monkeypatch, fault, status, words):
    def fail(*args):
        raise fault

    monkeypatch.setattr(single, "_estimate", fail)
    err = run("fit cases.csv --out out", status).err
    assert words in err and err.count("\n") == bool(words)
    assert not Path("out").exists()


def test_the_input_is_never_replaced(refused, totals):
    Path("cases.csv").rename("rates.csv")
    before = Path("rates.csv").read_bytes()
    assert "is the input" in refused("fit rates.csv --model sird --out .", 2)
    assert "is a file" in refused("fit rates.csv --out rates.csv/more", 2)
    assert os.listdir() == ["rates.csv"]
    assert Path("rates.csv").read_bytes() == before


def test_a_full_disk_leaves_the_old_files(run, refused, totals, monkeypatch):
    run("fit cases.csv --model sird --out out")
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    write = Path.write_bytes

    def filling(path, content):
        write(path, content[:9])
        if path.suffix == ".json":
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", filling)
    assert "results.json: No space left" in refused("fit cases.csv --out out")
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before


def test_files_of_an_earlier_run_are_pointed_out(run, totals):
    run("fit cases.csv --model sird --forecast 1 --out out")
    assert "also holds forecast.csv" in run("fit cases.csv --model sird --out out").err


def test_formulas_in_column_names_stay_text(run, counts):
    counts.set_axis(["=y", "@law"], axis=1).to_csv("counts.csv")
    run("fit counts.csv --column==y --exog @law --end 239 --forecast 1 --out out")
    assert pd.read_csv("out/params.csv")["param"].iloc[-1] == "'@law"
    for name in ("forecast", "quantiles"):
        assert set(pd.read_csv(f"out/{name}.csv")["target"]) == {"'=y"}


def test_plots(run, totals, counts, monkeypatch):
    monkeypatch.setattr("gassird.cli.pictures._DPI", 30)
    run("fit cases.csv --columns deaths= recovered= --forecast 2 --plot --out out")
    pictures = {path.stem: path.read_bytes()[:4] for path in Path("out").glob("*.png")}
    assert pictures == dict.fromkeys(
        ["plot", "data", "rates", "forecast", "diagnostics"], b"\x89PNG"
    )
    run("fit --plot counts.csv")
    assert Path("plot.png").is_file()
    run("fit counts.csv --bayes --draws 200 --plot report/y.pdf")
    assert Path("report/y.pdf").read_bytes().startswith(b"%PDF")


def test_a_plot_without_matplotlib_is_refused_first(refused, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert 'pip install "gassird[plot]"' in refused("fit absent.csv --plot")


def test_replicate_passes_its_paths_and_prints_the_report(run, refused, monkeypatch):
    assert "--data takes the folder" in refused("replicate --data nowhere")
    monkeypatch.setattr("gassird.paper.replicate", lambda **paths: str(paths))
    expected = {"data": "a", "testing": "b", "out": "c", "progress": False}
    assert run("replicate --data a --testing b --out c").out == f"{expected}\n"


def test_the_overview_puts_a_date_at_one_place(run, totals, monkeypatch):
    figures = []
    monkeypatch.setattr("gassird.cli.pictures._saved", lambda f, _: figures.append(f) or b"")
    run("fit cases.csv --columns deaths= recovered= --forecast 2 --plot")
    panels = [place.axes[0] for place in figures[0].subfigs]
    assert len(panels) == 3
    assert len({(ax.get_xlim(), *ax.get_position().intervalx.round(6)) for ax in panels}) == 1
