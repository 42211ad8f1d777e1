"""One record's figures."""

from dataclasses import dataclass, field, replace

from opftir.errors import OpftirError
from opftir.gases.names import plain_name
from opftir.qa import light
from opftir.qa.checks import Figure
from opftir.qa.lines import (
    NITROUS_OXIDE,
    WATER,
    LineFitter,
    apparent_resolution_cm1,
    axis_figures,
)
from opftir.qa.recovery import recoveries
from opftir.quant.analyzer import Analyzer
from opftir.quant.beam import Beam, Measurement, beam_of
from opftir.quant.method import Method
from opftir.quant.results import Amount, Result, Weather
from opftir.spectra.filters import high_pass
from opftir.spectra.nonlinearity import saturation
from opftir.spectra.optics import combine, sampling_cm1
from opftir.spectra.scans import find_burst, linear
from opftir.spectra.screening import ASSUMED_CUTOFF_CM1, Screening, inspect_record
from opftir.spectra.transform import DEFAULT_WINDOW
from opftir.spectra.types import Interferogram, Optics, Spectrum

CUTOFF_OF_EDGE = 0.8  # Where no cut-off is given, there is surely no light below this share.
NOISE_GAIN = 0.3  # From the dark band's amplitude to the saturation figure, at a cut-off of 1.
HOUSEKEEPING = {"detector_k": "detector-temperature", "wind_m_s": "wind"}


@dataclass(frozen=True)
class Record:
    """A measurement and what is known about it."""

    measurement: Measurement | None  # None if the instrument made no usable scan.
    time_s: float | None = None
    interval_s: float | None = None  # How long after the one before it was due.
    weather: Weather = field(default_factory=Weather)
    housekeeping: dict[str, float] = field(default_factory=dict)
    result: Result | None = None  # By the method, if there is one.


@dataclass(frozen=True)
class Examined:
    time_s: float | None
    interval_s: float | None
    valid: bool  # It counts towards completeness.
    figures: dict[str, Figure]
    amounts: tuple[Amount, ...] = ()
    water: float | None = None  # In ppm*m.
    nitrous_oxide: Figure | None = None


class Examiner:
    """Takes one instrument's records in their order: the noise is measured between neighbours."""

    def __init__(self, method: Method | None = None) -> None:
        self._method = method
        self._optics = method.optics if method else Optics()
        self._analyzer = Analyzer(method) if method else None
        self._lines = LineFitter(method)
        self._guessed: dict[tuple[int, float], float] = {}
        self._previous: Spectrum | None = None

    def examine(self, record: Record, thorough: bool = True) -> Examined:
        """The checks that need further fits, of recovery and of N2O, are only made if thorough."""
        figures, result = _conditions(record), record.result
        amounts = result.amounts if result else ()
        valid = any(a.ppm_m is not None for a in amounts) or not self._method
        found = Examined(record.time_s, record.interval_s, valid, figures, amounts)
        measurement, screening = record.measurement, None
        if isinstance(measurement, Interferogram):
            screening = inspect_record(measurement, self._optics)
        # A clipped or a noisy record is no good for amounts, but it is evidence.
        if measurement is None or (screening and screening.cause in ("no-burst", "flash")):
            return replace(found, valid=False)
        beam = self.beam(measurement)
        figures |= self._light(beam, measurement, screening, record.housekeeping.get("scans", 1))
        return self._with_lines(found, beam, record, thorough)

    def beam(self, measurement: Measurement) -> Beam:
        if isinstance(measurement, Spectrum) and measurement.kind != "single-beam":
            raise OpftirError(
                f"holds {measurement.kind}, in which the instrument has been ratioed away; "
                "give interferograms or single beams"
            )
        if self._analyzer:
            return self._analyzer.beam(measurement)
        if isinstance(measurement, Interferogram):
            return beam_of(measurement, Optics())
        stated, x = measurement.optics, measurement.wavenumber_cm1
        key = (x.size, float(x[-1] - x[0]))
        if stated.resolution_cm1 is None and key not in self._guessed:
            self._guessed[key] = apparent_resolution_cm1(measurement)
        guess = Optics(
            resolution_cm1=stated.resolution_cm1 or self._guessed[key],
            apodization=stated.apodization or DEFAULT_WINDOW,
        )
        return beam_of(measurement, guess)

    def _light(
        self, beam: Beam, measurement: Measurement, screening: Screening | None, scans: float
    ) -> dict[str, Figure]:
        spectrum, noise = beam.spectrum, light.dark_noise(beam)
        figures = light.return_signal(spectrum, noise)
        if self._previous is not None:
            figures |= light.absorbance_noise(self._previous, spectrum)
        self._previous = spectrum
        # As of one scan, so that a record with fewer than usual does not blame the detector.
        floor = (screening.dark_noise if screening else beam.noise) * max(scans, 1) ** 0.5
        figures["noise-floor"] = Figure(floor, 0.05 * floor)
        if (peak := float(spectrum.values.max())) > 0:
            figures["electronic-noise"] = Figure(100 * noise / peak)
        edge_cm1 = light.detector_edge_cm1(beam) if peak > light.LIT_SIGMAS * noise else None
        if edge_cm1:
            figures["detector-edge"] = Figure(edge_cm1, 100 * noise / peak)
        cutoff_cm1 = spectrum.optics.detector_cutoff_cm1
        if edge_cm1 and not cutoff_cm1:
            cutoff_cm1 = min(ASSUMED_CUTOFF_CM1, CUTOFF_OF_EDGE * edge_cm1)
        saturated = None
        if screening and isinstance(measurement, Interferogram):
            figures["burst-height"] = Figure(screening.burst_height)
            figures["burst-position"] = Figure(screening.burst_index)
            if cutoff_cm1:
                saturated = self._saturation(measurement, cutoff_cm1, screening)
        elif cutoff_cm1 and peak > 0:
            saturated = light.below_cutoff(spectrum, cutoff_cm1, noise)
        optional = {"saturation": saturated, "stray-light": light.stray_light(spectrum, noise)}
        return figures | {name: figure for name, figure in optional.items() if figure}

    def _saturation(
        self, record: Interferogram, cutoff_cm1: float, screening: Screening
    ) -> Figure | None:
        """What is left after the method's correction, if it makes one."""
        optics = combine(self._optics, record.optics)
        scan, cutoff = linear(record.scans[0], optics), cutoff_cm1 / sampling_cm1(optics)
        share = saturation(scan, find_burst(high_pass(scan, cutoff)), cutoff)
        sigma = screening.dark_noise / screening.burst_height * NOISE_GAIN / cutoff
        return None if share is None else Figure(100 * share, 100 * sigma)

    def _with_lines(self, found: Examined, beam: Beam, record: Record, thorough: bool) -> Examined:
        figures, result, method = found.figures, record.result, self._method
        fits = self._lines.water(beam, record.weather)
        figures |= axis_figures(fits)
        best = min((f.ppm_m for f in fits.values()), key=lambda f: f.sigma, default=None)
        best = best or _amount(result, WATER)
        water = best.value if best else None
        pressure_hpa = record.weather.pressure_hpa or (method and method.path.pressure_hpa)
        if method and water and pressure_hpa:
            figures["water-vapour"] = Figure(water / method.path.length_m * 1e-6 * pressure_hpa)
        if not thorough:
            return replace(found, water=water)
        if self._analyzer and record.measurement and found.valid:
            stretch = -figures.get("axis-error", Figure(0)).value
            figures |= recoveries(self._analyzer, record.measurement, record.weather, stretch)
        ambient = _amount(result, NITROUS_OXIDE)
        if ambient is None and (fit := self._lines.fit("n2o", beam, record.weather)):
            ambient = fit.ppm_m
        return replace(found, water=water, nitrous_oxide=ambient)


def _conditions(record: Record) -> dict[str, Figure]:
    values = {
        "temperature": record.weather.temperature_k,
        "pressure": record.weather.pressure_hpa,
        **{name: record.housekeeping.get(key) for key, name in HOUSEKEEPING.items()},
    }
    return {name: Figure(value) for name, value in values.items() if value is not None}


def _amount(result: Result | None, gas: str) -> Figure | None:
    """The method's own figure, if it has clearly found the gas."""
    for each in (*result.amounts, *result.interferents) if result else ():
        if plain_name(each.gas) == gas and each.ppm_m and each.ppm_m > (each.mdl_ppm_m or 0):
            return Figure(each.ppm_m, each.sigma_ppm_m or 0)
    return None
