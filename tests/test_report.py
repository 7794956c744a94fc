"""The report, its tables for a paper, and the history over commits."""

import re
from itertools import combinations

import pandas as pd
import pytest

from tal_deepxde.suite.benchmark import Run
from tal_deepxde.suite.reporting import many_runs, trends
from tal_deepxde.suite.reporting.report import write_report
from tal_deepxde.suite.tracking import history, markup, results, tables

from .made_up import STEADY, result, seeds

pytestmark = pytest.mark.one_backend_is_enough
NAME = '=<script>$\\x$"|_'


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    mine = result(problem=NAME)
    del mine["sketch"]
    to_a_tolerance = mine | {"run": mine["run"] | {"problem": "mine"}, "measure": results.WORST_MEAN}
    write_report([*STEADY, mine, to_a_tolerance, results.failure(Run("sod"), "<b>no luck</b>")], folder)
    return folder


def test_the_report_is_self_contained_and_keeps_text_as_text(report):
    page = (report / "report.html").read_text(encoding="utf-8")
    assert "<script>" not in page and "&lt;b&gt;no luck" in page
    assert set(re.findall(r'(?:src|href)="(data:|#|.*?")', page)) == {"data:", "#"}
    table = pd.read_csv(report / "errors.csv").set_index("problem")
    assert table.loc["burgers-moving", ["error", "min", "max", "paper"]].tolist() == [0.01, 0.0098, 0.0102, 0.0382]
    assert table.loc["sod", "failed"] == 1 and f"'{NAME}" in table.index
    assert r"\<script\>" in (report / "errors.md").read_text(encoding="utf-8")
    escaped = r'=\textless{}script\textgreater{}\$\textbackslash{}x\$"\textbar{}\_ & '
    assert escaped in (report / "means.tex").read_text(encoding="utf-8")


def test_each_problems_legend_names_its_own_error(report):
    legends = re.findall(r"Error is (.*?), against (.*?):", (report / "report.html").read_text(encoding="utf-8"))
    assert [measure.split()[1] for measure, _ in legends] == ["relative", "relative", "worst"]
    assert ["inviscid" in reference for _, reference in legends] == [True, False, False]


def test_a_paper_gets_means_with_their_spread_each_seed_and_each_figure(report):
    assert r"& $(1.00 \pm 0.02) \times 10^{-2}$ &  & $10.0 \pm 0.0$ \\" in (report / "means.tex").read_text("utf-8")
    assert pd.read_csv(report / "means.csv").loc[0, ["seeds", "error", "error std"]].tolist() == [3, 0.01, 0.0002]
    each = pd.read_csv(report / "seeds.csv").set_index("problem")
    assert each.loc["burgers-moving", "error"].tolist() == [0.0098, 0.01, 0.0102]
    assert each.loc["sod", "status"] == "failed"
    images = re.findall(r'<img alt="(\w+)', (report / "report.html").read_text(encoding="utf-8"))
    assert images == ["Profiles", "Timings", "Timings", "Timings"]  # A chart of one dot is left out.
    assert [path.read_bytes()[:4] for path in (report / "figures").iterdir()] == [b"%PDF"] * len(images)


def timed(method, points, budget=None):
    """From (seconds, error) at the steps 1, 2, ..."""
    rows = [{"step": i + 1, "seconds": seconds, "errors": {"u": error}} for i, (seconds, error) in enumerate(points)]
    seconds, error = points[-1]
    return result(error, seconds=seconds, method=method, budget=budget, history=rows, iterations=len(rows))


def test_a_method_has_the_same_time_in_the_charts_and_in_the_tables():
    run = timed("mine", [(5, 0.1), (300, 0.01)]) | {"seconds": {"pde": 1.0, "resample": 100.0, "total": 101.0}}
    series = many_runs.series([run], "burgers-moving")
    assert many_runs.errors(series, "seconds").axes[0].lines[0].get_xdata().tolist() == [5, 101]
    assert [bar.get_width() for bar in many_runs.timings(series).axes[0].patches] == [1, 100]
    assert tables.timings([run]).iloc[0, -3:].to_dict() == run["seconds"]
    assert tables.summary([run])["seconds"].tolist() == [101]


def test_errors_are_compared_at_equal_time():
    def table(budget):
        points = {"quick": [(1, 0.5), (4, 0.2)], "slow": [(3, 0.9), (10.5, 0.1), (40, 0.01)], "deaf": [(50, 0.001)]}
        found = tables.at_equal_time([timed(method, own, budget) for method, own in points.items()])
        return found.drop(columns=["problem", "variable"]).fillna(0).to_numpy().tolist()

    # The columns are the seconds, and then the methods by name.
    assert table(None) == [[4, 0, 0.2, 0.9], [40, 0, 0.2, 0.01], [50, 0.001, 0.2, 0.01]]
    assert table(10) == [[10, 0, 0.2, 0.1]]


def test_several_tolerances_are_drawn_against_time():
    runs = [result(e, seconds=1 / e, true_error={"u": e}, diagnosis={"error": [2 * e]}) for e in (0.1, 0.01)]
    runs = [run | {"run": run["run"] | {"tolerance": 3 * run["errors"]["u"]}} for run in runs]
    (ax,) = many_runs.against_tolerance(runs, "burgers-moving").axes
    assert [line.get_ydata()[0] for line in ax.lines] == pytest.approx([0.1, 0.2, 0.3, 0.01, 0.02, 0.03])


def at_commit(index, error, work=100, seconds=10.0, **more):
    """The runs are dated backwards, as when old commits are benchmarked later."""
    source = {"commit": f"{index:07d}", "committed": "2030-01-01T00:00:00+00:00", "ancestors": index, "modified": False}
    known = {"source": source, "code": {"mine": str(index)}, "date": f"{2099 - index}-01-01T00:00:00+00:00"}
    return seeds([error, 2 * error], work=work, seconds=seconds, **known, **more)


def test_the_history_follows_the_commits_and_marks_the_steps():
    runs = at_commit(3, 0.03, work=50) + at_commit(1, 0.01) + at_commit(2, 0.011, seconds=30.0, calibration=0.06)
    trend = history.trend(runs)
    assert trend[trend["metric"] == "error u"]["mean"].tolist() == pytest.approx([0.015, 0.0165, 0.045])
    steps = trend.dropna(subset="step").set_index(["revision", "metric"])["step"].to_dict()
    assert steps == pytest.approx({("0000003", "error u"): 0.03 / 0.011, ("0000003", "work"): 0.5})
    figure = trends.over_revisions(trend)
    marks = {ax.get_title(): [text.get_text() for text in ax.texts] for ax in figure.axes}
    assert marks == {"error": ["×2.73"], "work": ["×0.5"], "seconds": []}
    assert tables.summary(history.latest(runs))["min"].tolist() == [0.03]


def overlapping_labels(figure):
    figure.draw_without_rendering()
    for axis in [axis for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)]:
        low, high = sorted(axis.get_view_interval())
        ticks = [tick for tick in axis.get_major_ticks() + axis.get_minor_ticks() if low <= tick.get_loc() <= high]
        labels = [tick.label1 for tick in ticks if tick.label1.get_text()]
        assert len(labels) >= 2
        for one, other in combinations(labels, 2):
            if one.get_window_extent().overlaps(other.get_window_extent()):
                yield one.get_text(), other.get_text()


@pytest.mark.parametrize("span", [1.05, 3, 9, 60, 1e5])
def test_tick_labels_do_not_overlap(span):
    runs = many_runs.series([timed("mine", [(12, 0.002 * span), (12 * span, 0.002)])], "burgers-moving")
    assert not list(overlapping_labels(many_runs.errors(runs, "seconds")))


def test_nor_do_those_of_many_commits():
    trend = history.trend([run for index in range(40) for run in at_commit(index, 0.01)])
    assert not list(overlapping_labels(trends.over_revisions(trend)))


def test_latex_has_plain_numbers_where_they_are_short():
    table = pd.DataFrame({"name": ["[a]"], "work": [1234.56], "error": [9.999e-3], "zero": [0.0]})
    assert r"{[}a{]} & $1234.6$ & $1.00 \times 10^{-2}$ & $0.00$ \\" in markup.as_latex(table)


def test_profiles_of_different_cuts_are_not_drawn_together():
    elsewhere = result(sketch=result()["sketch"] | {"label": "t = 2"})
    (ax,) = many_runs.sketches({"one": [result()], "other": [elsewhere], "third": [result()]}).axes
    assert [line.get_label() for line in ax.lines] == ["exact", "one", "third"]
