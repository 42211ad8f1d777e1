"""Thinning and axes."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from opftir.report.axes import number_axis, time_axis
from opftir.report.drawing import HEIGHT, WIDTH, Canvas
from opftir.report.rounding import figure, percent, with_error

X = np.arange(200_000.0)


def runs(path):
    return [np.array(re.findall(r"\d+", run), int).reshape(-1, 2) for run in _parts(path)]


def _parts(path):
    return [part.removesuffix("h0") for part in path.split("M")[1:]]


def canvas(y):
    return Canvas(number_axis(X, "s", tight=True), number_axis(y, "ppm", tight=True), 100)


@pytest.mark.parametrize("at", [0, 1999, 2000, 123_457, 199_998])
def test_one_reading_in_200_000_keeps_its_peak_and_its_dip(at):
    y = np.random.default_rng(at).normal(size=len(X))
    y[at], y[at + 1] = 50, -50
    (line,) = runs(canvas(y).line(X, y))
    assert len(line) <= 400
    for top, index in ((0, at), (HEIGHT, at + 1)):
        assert line[line[:, 1] == top, 0] == pytest.approx([WIDTH * index / len(X)], abs=1)


def test_a_peak_between_two_rejected_records_is_still_a_stroke():
    y = np.zeros(len(X))
    y[5000:5003] = np.nan, 9, np.nan
    (line,) = runs(canvas(y).line(X, y))
    assert line[:, 1].min() == 0


def test_no_line_or_band_crosses_an_outage():
    y = np.sin(X / 5000)
    y[50_000:100_000] = np.nan
    breaks = np.zeros(len(X), bool)
    for path in (canvas(y).line(X, y), canvas(y).band(X, y - 0.1, y + 0.1, breaks)):
        before, after = runs(path)
        assert before[:, 0].max() <= WIDTH / 4
        assert after[:, 0].min() >= WIDTH / 2


def test_the_briefest_gap_fills_a_column_of_its_strip():
    assert canvas(X).strip(X[[101_000]], X[[101_001]]) == "M1000 0H1020V1H1000z"


def test_an_outage_stands_out_among_brief_gaps_everywhere():
    starts = np.append(X[::500], 100_100)
    path = canvas(X).graded_strip(starts, np.append(X[::500] + 1, 109_900))
    assert path == "M1000 0H1100V1H1000zM0 0.75H1000V1H0zM1100 0.75H2000V1H1100z"


def test_a_limit_holds_until_it_changes():
    x, y = np.array([0, 50_000, 100_000.0]), np.array([1, 1, 3.0])
    (line,) = runs(canvas(y).steps(x, y))
    assert line.tolist() == [[0, HEIGHT], [1000, HEIGHT], [1000, 0], [WIDTH, 0]]


@given(st.lists(st.floats(allow_nan=True, allow_infinity=True), max_size=4))
def test_an_axis_has_distinct_short_labels_for_any_values(values):
    axis = number_axis(values, "ppm")
    labels = [label for _, label in axis.ticks]
    assert 2 <= len(labels) == len(set(labels)) <= 7
    assert max(map(len, labels)) <= 8


@given(st.floats(1.6e9, 2e9), st.floats(0, 9.3))
def test_a_time_axis_has_a_few_ticks_for_any_span(start_s, decades):
    axis = time_axis(start_s, start_s + 10**decades)
    assert 2 <= len(axis.ticks) <= 7
    assert all(axis.low <= at <= axis.high for at, _ in axis.ticks)


def test_small_values_put_their_power_of_ten_in_the_unit():
    axis = number_axis([0, 5e-4], "absorbance")
    assert axis.label == "10⁻⁴ absorbance"
    assert dict(axis.ticks)[2e-4] == "2"


def test_rounding_neither_invents_digits_nor_completeness():
    assert with_error(1011234.5, 9214.0) == "1,011,200 ± 9,200"
    assert with_error(0.72931, 0.00264) == "0.7293 ± 0.0026"
    assert figure(0.0123456) == "0.0123"
    assert (percent(0.9999), percent(1.0)) == ("99.9%", "100%")
