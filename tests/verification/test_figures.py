"""What the figures plot."""

import pytest

from aftercast.verification import figures


def plotted(figure):
    return [(list(trace["x"]), list(trace["y"])) for trace in figure["data"]]


def titles(figure):
    return [figure["layout"][axis]["title"]["text"] for axis in ("xaxis", "yaxis")]


def test_a_pit_histogram_spans_zero_to_one_with_its_flat_level():
    shares = [0.1, 0.2, 0.3, 0.4]
    figure = figures.histogram(shares)
    assert plotted(figure) == [([0.125, 0.375, 0.625, 0.875], shares), ([0, 1], [0.25, 0.25])]
    assert titles(figure) == ["PIT", "Share of cases"]
    assert figure["layout"]["yaxis"]["range"] == [0, 0.5]


def test_a_rank_histogram_counts_from_one_and_shows_its_tallest_bar_whole():
    shares = [0.8, 0, 0, 0.2]
    figure = figures.histogram(shares, ranks=True)
    assert plotted(figure) == [([1, 2, 3, 4], shares), ([0.5, 4.5], [0.25, 0.25])]
    assert titles(figure)[0] == "Rank of the observation"
    assert 0.8 < figure["layout"]["yaxis"]["range"][1] < 0.9


def test_lines_leave_out_the_raw_ensemble_and_methods_without_rows():
    rows = [{"lead": 6, "skill": 0.3}, {"lead": 12, "skill": 0.2}]
    methods = {"raw": {"groups": rows}, "emos": {"groups": rows}, "idle": {"groups": []}}
    figure = figures.lines(methods, "groups", "lead", "skill", ("Lead", "Skill"))
    assert plotted(figure) == [([6, 12], [0.3, 0.2])]
    assert (figure["data"][0]["name"], titles(figure)) == ("emos", ["Lead", "Skill"])


def test_a_reliability_diagram_has_the_diagonal_and_bins_of_five_cases():
    bins = [
        {"count": 4, "forecast": 0.1, "observed": 0},
        {"count": 5, "forecast": 0.7, "observed": 0.6},
    ]
    figure = figures.reliability({"emos": {"thresholds": [{}, {"reliability": bins}]}}, 1)
    diagonal, method = figure["data"]
    assert plotted(figure) == [([0, 1], [0, 1]), ([0.7], [0.6])]
    assert method["text"] == ["5 cases"]
    assert method["showlegend"] and not diagonal["showlegend"]


@pytest.mark.parametrize(("latitudes", "stretch"), [([70, 50, 52], 2), ([0], 1), ([-90], 10)])
def test_a_map_is_true_to_scale_at_its_middle_but_finite_at_a_pole(latitudes, stretch):
    figure = figures.station_map([{"x": [0], "y": [latitude]} for latitude in latitudes])
    assert figure["layout"]["yaxis"]["scaleratio"] == pytest.approx(stretch)


def test_the_map_puts_each_located_station_under_its_best_method():
    stations = [
        dict(zip(("station", "latitude", "longitude", "method"), row, strict=True))
        for row in [
            ("no latitude", None, 1, "drn"),
            ("no longitude", 1, None, "drn"),
            ("a", 50, 8, "raw"),
            ("<b>", 0, 9, "emos"),
            ("c", 52, 0, "emos"),
        ]
    ]
    figure = figures.best_method_map(stations, ["drn", "emos"])
    assert plotted(figure) == [([9, 0], [0, 52]), ([8], [50])]
    assert [trace["name"] for trace in figure["data"]] == ["emos (2)", "raw (1)"]
    assert figure["data"][0]["text"] == ["&lt;b&gt;", "c"]
    assert figures.best_method_map(stations[:2], ["drn"]) is None


def test_importance_shows_the_leading_fifteen_from_the_top_down():
    rows = [{"name": f"x{rank}", "relative": 20 - rank} for rank in range(20)]
    ((rises, names),) = plotted(figures.importance([{"name": "ensemble", "relative": 99}, *rows]))
    assert rises == list(range(6, 21))
    assert (names[0], names[-1]) == ("x14", "x0")


def test_many_methods_can_be_told_apart_and_from_the_raw_ensemble():
    markers = [figures.style(index, "emos")["marker"] for index in range(20)]
    assert len({(marker["color"], marker["symbol"]) for marker in markers}) == 20
    assert figures.GREY not in {marker["color"] for marker in markers}
    assert figures.style(0, "raw")["marker"]["color"] == figures.GREY


def test_labels_show_as_written_and_axes_take_further_settings():
    figure = figures.figure([], "<i>'x'", "y", xaxis={"dtick": 2}, bargap=0)
    assert titles(figure) == ["&lt;i&gt;'x'", "y"]
    assert (figure["layout"]["xaxis"]["dtick"], figure["layout"]["bargap"]) == (2, 0)
