"""Series as SVG paths, thinned to a chart's columns without losing a peak, a dip or a gap.

Paths lie in a box of WIDTH by HEIGHT that the page stretches. Text is no part of them, so it
keeps its size on any screen.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from opftir.report.axes import Axis
from opftir.spectra.types import Floats

WIDTH, HEIGHT = 2000, 500
LOW_BAR = 0.75  # Its top, in a strip that runs from 0 down to 1.
DOT_SPACING = 1 / 90
Indices = NDArray[np.int64]


@dataclass(frozen=True)
class Trace:
    style: str  # A class in the style sheet.
    label: str  # For the key; with none, the trace is left out of it.
    path: str


@dataclass(frozen=True)
class Mark:
    x: float  # As shares of the axes.
    y: float
    text: str


@dataclass(frozen=True)
class Chart:
    title: str
    x: Axis
    y: Axis
    traces: Sequence[Trace]
    lanes: Sequence[Trace] = ()  # Labelled strips under the plot, which show spans of time.
    marks: Sequence[Mark] = ()
    notes: Sequence[str] = ()
    records: Sequence[tuple[int, int, int]] = ()  # The place and number of each that is drawn.


@dataclass(frozen=True)
class Canvas:
    """Draws series whose x ascends. NaN is a gap."""

    x: Axis
    y: Axis
    columns: int

    def line(self, x: Floats, y: Floats, breaks: NDArray[np.bool_] | None = None) -> str:
        """`breaks` is true for each point that a gap follows."""
        kept = self.kept(x, y)
        points = self.points(x[kept], y[kept])
        runs = np.split(np.arange(len(kept)), self._cuts(x, y, kept, breaks))
        # With round caps, "h0" makes a dot of a point that stands alone.
        return "".join(f"M{_joined(points[run])}h0" for run in runs if len(run))

    def dots(self, x: Floats, y: Floats) -> str:
        """Nothing, where they would merge into a line."""
        valid = np.isfinite(y)
        if len(x) > 1 and np.median(np.diff(self.x.share(x))) < DOT_SPACING:
            return ""
        return "".join(f"M{left} {top}h0" for left, top in self.points(x[valid], y[valid]))

    def band(self, x: Floats, low: Floats, high: Floats, breaks: NDArray[np.bool_]) -> str:
        """The outline of all that lies between `low` and `high`, column by column."""
        tops = self._edge(np.maximum, x, high, breaks)
        bottoms = self._edge(np.minimum, x, low, breaks)
        runs = zip(tops, bottoms, strict=True)
        return "".join(f"M{_joined(np.vstack([top, bottom[::-1]]))}z" for top, bottom in runs)

    def ceiling(self, x: Floats, y: Floats, breaks: NDArray[np.bool_]) -> str:
        """Only each column's highest, for a dashed line whose jitter would fill its dashes."""
        return "".join(f"M{_joined(run)}h0" for run in self._edge(np.maximum, x, y, breaks))

    def steps(self, x: Floats, y: Floats) -> str:
        """For a limit, which holds until it is changed."""
        same = (y[1:] == y[:-1]) | (np.isnan(y[1:]) & np.isnan(y[:-1]))
        changes = np.flatnonzero(np.append(True, ~same))
        edges = np.append(x[changes], self.x.high)
        return self.line(np.repeat(edges, 2)[1:-1], np.repeat(y[changes], 2))

    def level(self, y: float) -> str:
        return self.line(np.array([self.x.low, self.x.high]), np.array([y, y]))

    def strip(self, starts: Floats, ends: Floats) -> str:
        """Spans of x. However short one is, it marks a column."""
        return _bars(self._touched(starts, ends), 0)

    def graded_strip(self, starts: Floats, ends: Floats) -> str:
        """With low bars where spans fill little of a column, or they would hide a long one."""
        widths = (self.x.share(ends) - self.x.share(starts)) * self.columns
        filled = np.bincount(self._column(starts), widths, self.columns) >= 0.5
        filled |= self._touched(starts[widths >= 1], ends[widths >= 1])
        return _bars(filled, 0) + _bars(self._touched(starts, ends) & ~filled, LOW_BAR)

    def kept(self, x: Floats, y: Floats) -> Indices:
        """Each column's first, lowest, highest and last point: all that can be seen of it."""
        valid = np.flatnonzero(np.isfinite(y))
        if not len(valid):
            return valid
        starts = self._starts(x[valid])
        kept = [
            part[[0, int(y[part].argmin()), int(y[part].argmax()), -1]]
            for part in np.split(valid, starts[1:])
        ]
        return np.unique(kept)

    def points(self, x: Floats, y: Floats) -> Indices:
        places = np.column_stack([WIDTH * self.x.share(x), HEIGHT * (1 - self.y.share(y))])
        return np.asarray(np.rint(places), np.int64)

    def mark(self, x: float, y: float, text: str) -> Mark:
        return Mark(float(self.x.share(x)), float(self.y.share(y)), text)

    def _touched(self, starts: Floats, ends: Floats) -> NDArray[np.bool_]:
        depth = np.zeros(self.columns + 1)
        np.add.at(depth, self._column(starts), 1)
        np.add.at(depth, self._column(ends) + 1, -1)
        return np.cumsum(depth)[:-1] > 0

    def _edge(
        self, extreme: np.ufunc, x: Floats, y: Floats, breaks: NDArray[np.bool_]
    ) -> list[Indices]:
        """A point for each column, in runs that no gap divides."""
        valid = np.flatnonzero(np.isfinite(y))
        if not len(valid):
            return []
        starts, gaps = self._starts(x[valid]), _gaps_before(y, breaks)[valid]
        cuts = np.flatnonzero(gaps[starts[1:]] > gaps[starts[1:] - 1]) + 1
        return np.split(self.points(x[valid[starts]], extreme.reduceat(y[valid], starts)), cuts)

    def _cuts(
        self, x: Floats, y: Floats, kept: Indices, breaks: NDArray[np.bool_] | None
    ) -> Indices:
        """Within a column the line stays whole, or a lone peak would shrink to a speck."""
        cut = np.diff(_gaps_before(y, breaks)[kept]) > 0
        if len(x) > self.columns:
            cut &= np.diff(self._column(x[kept])) > 0
        return np.flatnonzero(cut) + 1

    def _starts(self, x: Floats) -> Indices:
        if len(x) <= self.columns:
            return np.arange(len(x))
        return np.flatnonzero(np.diff(self._column(x), prepend=-1))

    def _column(self, x: Floats) -> Indices:
        return np.minimum((self.x.share(x) * self.columns).astype(np.int64), self.columns - 1)


def _bars(marked: NDArray[np.bool_], top: float) -> str:
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False))
    spans = np.rint(edges * WIDTH / len(marked)).astype(int).reshape(-1, 2)
    return "".join(f"M{left} {top}H{right}V1H{left}z" for left, right in spans)


def _gaps_before(y: Floats, breaks: NDArray[np.bool_] | None) -> Indices:
    gaps = ~np.isfinite(y) if breaks is None else ~np.isfinite(y) | breaks
    return np.cumsum(gaps) - gaps


def _joined(points: Indices) -> str:
    return " ".join(map(str, points.ravel().tolist()))
