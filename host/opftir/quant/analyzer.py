"""A method applied to one measurement at a time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from opftir.errors import OpftirError, concerning, warn
from opftir.gases.reference import Air, Grid
from opftir.quant.beam import Beam, Measurement, beam_of
from opftir.quant.borrowing import with_borrowed_amounts
from opftir.quant.judging import estimates_of, is_dark, region_fit
from opftir.quant.line_shape import LineShape, smear_of
from opftir.quant.method import Gas, Method
from opftir.quant.modelled import Observed, Setting, Solution, fit_region
from opftir.quant.pooling import Estimate, amount_of
from opftir.quant.regions import ROOM_AIR, Region, fine_step_at, lay_region, merged
from opftir.quant.results import Amount, Flag, Result, Weather
from opftir.quant.suitability import reference_flags
from opftir.spectra.transform import single_beam
from opftir.spectra.types import Interferogram

KNOWN_WITHIN_K, GUESSED_WITHIN_K = 1.0, 15.0
LAYOUTS_KEPT = 8


@dataclass(frozen=True)
class Layout:
    """What a method comes to on one instrument's axis."""

    regions: tuple[Region, ...]
    flags: dict[str, set[Flag]]


class Analyzer:
    """Transforms and fits. A result never depends on the measurements that came before."""

    def __init__(self, method: Method) -> None:
        self.method = method
        self._layouts: dict[tuple[Grid, LineShape, float], Layout] = {}
        stray = method.stray_light
        with concerning("stray_light"):
            self._stray_light = (
                single_beam(stray, method.optics) if isinstance(stray, Interferogram) else stray
            )

    def analyze(self, measurement: Measurement, weather: Weather | None = None) -> Result:
        beam, setting = self.beam(measurement), self.setting(weather)
        layout = self.layout(beam, setting)
        solutions = list(filter(None, (solve(each, beam, setting) for each in layout.regions)))
        fits, estimates = [], []
        for alone, solution in zip(solutions, with_borrowed_amounts(solutions), strict=True):
            fits.append(region_fit(alone))
            estimates.append((solution.region, estimates_of(solution, fits[-1].misfit)))
        return Result(
            tuple(self._amount(gas, estimates, layout) for gas in self.method.gases),
            tuple(self._amount(gas, estimates, layout) for gas in self.method.interferents),
            tuple(fits),
            beam.spectrum,
        )

    def beam(self, measurement: Measurement) -> Beam:
        return beam_of(measurement, self.method.optics, self._stray_light)

    def setting(self, weather: Weather | None) -> Setting:
        weather, path, view = weather or Weather(), self.method.path, self.method.field_of_view_mrad
        temperature_k = weather.temperature_k or path.temperature_k
        pressure_hpa = weather.pressure_hpa or path.pressure_hpa
        if temperature_k is None or pressure_hpa is None:
            key, taken = ("pressure_hpa", "1013") if temperature_k else ("temperature_k", "296")
            warn(f"no {key} is given, so {taken} is assumed; set it in [path] or in --conditions")
        return Setting(
            Air(temperature_k or ROOM_AIR.temperature_k, pressure_hpa or ROOM_AIR.pressure_hpa),
            KNOWN_WITHIN_K if temperature_k else GUESSED_WITHIN_K,
            path.length_m,
            None if view == "fit" else smear_of(view),
        )

    def layout(self, beam: Beam, setting: Setting) -> Layout:
        fine_step_cm1 = fine_step_at(setting.air.pressure_hpa)
        key = (beam.axis, beam.line_shape, fine_step_cm1)
        if key not in self._layouts:
            if len(self._layouts) >= LAYOUTS_KEPT:
                self._layouts.clear()
            spans = merged([span for gas in self.method.gases for span in gas.regions_cm1])
            regions = tuple(
                lay_region(span, self.method.absorbers, beam, fine_step_cm1) for span in spans
            )
            self._layouts[key] = Layout(regions, reference_flags(self.method, regions))
        return self._layouts[key]

    def _amount(
        self, gas: Gas, estimates: Sequence[tuple[Region, dict[str, Estimate]]], layout: Layout
    ) -> Amount:
        def owners(regions: Sequence[Region]) -> list[Region]:
            return [r for r in regions if gas in (r.targets if gas.regions_cm1 else r.gases)]

        own = [found[gas.name] for region, found in estimates if owners([region])]
        dark = {Flag.LOW_SIGNAL} if not own and owners(layout.regions) else set()
        return amount_of(gas.name, own, self.method.path.length_m, layout.flags[gas.name] | dark)


def solve(region: Region, beam: Beam, setting: Setting) -> Solution | None:
    """None where the region is dark."""
    light = beam.spectrum.values[region.points]
    if is_dark(light, beam.noise):
        return None
    try:
        return fit_region(region, Observed.of(light, beam.noise), setting)
    except np.linalg.LinAlgError as error:
        raise OpftirError(f"no fit of {region} is possible; check that it holds light") from error
