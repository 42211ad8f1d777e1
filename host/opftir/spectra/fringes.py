"""Resamples a detector trace, even in time, at the zero crossings of the laser's trace."""

import numpy as np

from opftir.errors import OpftirError, warn
from opftir.spectra.scans import FEWEST_SAMPLES, checked
from opftir.spectra.types import Floats, Interferogram, Optics

HYSTERESIS = 0.3  # Of the fringes' standard deviation.
FEWEST_PER_FRINGE = 4
STEADY = (0.5, 1.8)  # Of the usual time between crossings. A lost fringe makes it 3.


def resample_at_fringes(
    detector: Floats, laser: Floats, delay_samples: float = 0.0
) -> Interferogram:
    """An interferogram with two samples for each fringe, whatever the mirror's speed did.

    `delay_samples` is how far the detector's electronics lag behind the laser's. Left out, it lets
    changes of speed through as ghosts beside each band.
    """
    detector, laser = checked(detector), checked(laser)
    if detector.size != laser.size:
        raise OpftirError(
            f"the detector has {detector.size} samples but the laser {laser.size}; "
            "record both on one clock"
        )
    crossings = _crossings(laser - laser.mean()) + delay_samples
    crossings = _steady(crossings[(crossings >= 0) & (crossings <= detector.size - 1)])
    # Each value is the mean over its half fringe. Picking one sample would alias the noise.
    edges = (crossings[:-1] + crossings[1:]) / 2
    area = np.concatenate(([0], np.cumsum(detector)))
    between = np.diff(np.interp(edges + 0.5, np.arange(area.size), area)) / np.diff(edges)
    return Interferogram((between,), Optics(samples_per_fringe=2.0))


def _crossings(laser: Floats) -> Floats:
    """Times in samples. A crossing counts once the trace is clear of zero, so noise adds none."""
    clear = np.flatnonzero(np.abs(laser) > HYSTERESIS * laser.std())
    swings = clear[1:][np.diff(laser[clear] > 0)]
    changes = np.flatnonzero(np.diff(laser > 0))
    before = changes[np.searchsorted(changes, swings) - 1]
    if before.size < FEWEST_SAMPLES or 2 * np.diff(before).mean() < FEWEST_PER_FRINGE:
        raise OpftirError(
            f"the laser trace does not show {FEWEST_SAMPLES // 2} fringes of at least "
            f"{FEWEST_PER_FRINGE} samples; check the channel and the sampling rate"
        )
    times: Floats = before + laser[before] / (laser[before] - laser[before + 1])
    return times


def _steady(crossings: Floats) -> Floats:
    """The longest stretch in which the mirror neither stops nor turns, and no fringe is lost."""
    if crossings.size < FEWEST_SAMPLES:
        raise OpftirError("the delay is longer than the traces; give it in samples")
    gaps = np.diff(crossings)
    gaps /= np.median(gaps)
    breaks = np.flatnonzero((gaps < STEADY[0]) | (gaps > STEADY[1])) + 1
    bounds = np.concatenate(([0], breaks, [crossings.size]))
    longest = np.diff(bounds).argmax()
    kept = crossings[bounds[longest] : bounds[longest + 1]]
    if kept.size < FEWEST_SAMPLES:
        raise OpftirError("the laser trace has no steady fringes; check that it is the laser's")
    if kept.size < 0.99 * crossings.size:
        warn(f"the fringes are unsteady; using the best {kept.size / crossings.size:.0%} of them")
    return kept
