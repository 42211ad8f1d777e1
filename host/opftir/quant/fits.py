"""A method's regions, made ready on one axis: from a beam to each gas's pooled amount."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from opftir.errors import OpftirError, warn
from opftir.quant.backgrounds import Background
from opftir.quant.beam import Beam
from opftir.quant.borrowing import with_borrowed_amounts
from opftir.quant.calibration import Calibration, detrended, windows_of
from opftir.quant.judging import estimates_of, is_blotted_out, region_fit
from opftir.quant.line_shape import smear_of
from opftir.quant.linear import LinearRegion
from opftir.quant.method import Gas, Method
from opftir.quant.modelled import Observed, Setting, Solution, fit_region
from opftir.quant.pooling import Estimate, amount_of
from opftir.quant.recipe import StandardsOnly
from opftir.quant.regions import Region
from opftir.quant.results import Amount, Flag, RegionFit, Result
from opftir.quant.shift import filtered
from opftir.quant.standards import Standards
from opftir.quant.suitability import reference_flags
from opftir.spectra.types import Floats

WIDE_VIEW_MRAD = 25.0  # As real field instruments have.
BEARABLE_LOSS = 0.1

Fitted = tuple[Region, RegionFit, dict[str, Estimate]]


class Fit(ABC):
    def __init__(
        self, method: Method, regions: Sequence[Region], flags: dict[str, set[Flag]]
    ) -> None:
        self.method, self.regions = method, regions
        self.flags = {name: set(raised) for name, raised in flags.items()}  # Whatever the beam.
        self._owners = {
            gas.name: [r for r in regions if gas in (r.targets if gas.regions_cm1 else r.gases)]
            for gas in method.absorbers
        }

    def result(self, beam: Beam, setting: Setting) -> Result:
        fitted = list(self._fitted(beam, setting))
        amounts = [self._amount(gas, fitted, beam, setting) for gas in self.method.absorbers]
        count, fits = len(self.method.gases), tuple(fit for _, fit, _ in fitted)
        return Result(tuple(amounts[:count]), tuple(amounts[count:]), fits, beam.spectrum)

    def _amount(self, gas: Gas, fitted: list[Fitted], beam: Beam, setting: Setting) -> Amount:
        owners = self._owners[gas.name]
        own = [estimates[gas.name] for region, _, estimates in fitted if region in owners]
        flags = [*self.flags[gas.name], *([Flag.LOW_SIGNAL] if owners and not own else [])]
        amount = amount_of(gas.name, own, setting.length_m, flags)
        if Flag.LOW_SIGNAL not in amount.flags and Flag.POOR_FIT not in amount.flags:
            return amount
        black = (is_blotted_out(gas, region, beam) for region in owners)
        if Flag.TOO_OPAQUE not in amount.flags and not all(black):
            return amount
        # A black band has no shape, so a fit finds nothing just where there may be most.
        if Flag.BELOW_MDL in amount.flags:
            own, flags = [], [*flags, Flag.LOW_SIGNAL]
        return amount_of(gas.name, own, setting.length_m, [*flags, Flag.TOO_OPAQUE])

    @abstractmethod
    def _fitted(self, beam: Beam, setting: Setting) -> Iterator[Fitted]:
        """The regions that hold light."""


class ModelledFit(Fit):
    def __init__(
        self,
        method: Method,
        regions: Sequence[Region],
        flags: dict[str, set[Flag]],
        background: Background,
    ) -> None:
        super().__init__(method, [background.applied_to(region) for region in regions], flags)
        self._background = background
        self._restored = [self._interferents_in_background(region) for region in regions]

    def _fitted(self, beam: Beam, setting: Setting) -> Iterator[Fitted]:
        solutions = []
        for region, restored in zip(self.regions, self._restored, strict=True):
            if observed := self._background.observed(region, beam):
                if restored is not None:
                    observed = replace(observed, values=observed.values + restored)
                solutions.append(solved(region, observed, setting))
        for alone, solution in zip(solutions, with_borrowed_amounts(solutions), strict=True):
            fit = region_fit(alone)
            yield solution.region, fit, estimates_of(solution, fit.misfit)

    def _interferents_in_background(self, region: Region) -> Floats | None:
        """The model needs the path's whole water, and a ratio leaves only the difference."""
        measured, setting = self._background.measured, self._background.setting
        if measured is None or setting is None:
            return None
        observed = Observed.of(measured.spectrum.values[region.points], measured.noise)
        solution = solved(region, observed, setting)
        targets = [i for i, gas in enumerate(region.gases) if gas in self.method.gases]
        return solution.absorbance - solution.parameters[targets] @ solution.derivatives[targets]


class LinearFit(Fit):
    """The K-matrix fit, and the manual cross-checks that share its calibration."""

    def __init__(self, method: Method, background: Background, beam: Beam, setting: Setting):
        standards = Standards.of(method, beam)

        def as_used(gas: Gas) -> Gas:
            calibrated = gas.name in standards.names
            return replace(gas, reference=StandardsOnly.of(gas.name)) if calibrated else gas

        method = replace(
            method,
            gases=tuple(map(as_used, method.gases)),
            interferents=tuple(map(as_used, method.interferents)),
        )
        self._background = background
        self._parts = [
            LinearRegion(
                Calibration(window, method, standards, background, beam, setting), method.fit
            )
            for window in windows_of(method)
        ]
        regions = [part.region for part in self._parts]
        super().__init__(method, regions, reference_flags(method, regions))
        if setting.smear is None:
            self._flag_unknown_view(regions)

    def _flag_unknown_view(self, regions: Sequence[Region]) -> None:
        """Smeared lines read low, and a faint gas's residual cannot show it."""
        for region in regions:
            for gas in region.targets:
                measured_here = isinstance(gas.reference, StandardsOnly)
                if not measured_here and _lost_to_wide_view(gas, region) > BEARABLE_LOSS:
                    self.flags[gas.name].add(Flag.UNKNOWN_FIELD_OF_VIEW)
                    warn(
                        "only the modelled fit finds the field of view, and a wide one makes "
                        f"{gas.name} read low; set field_of_view_mrad to what that fit shows "
                        "under --regions"
                    )

    def _fitted(self, beam: Beam, setting: Setting) -> Iterator[Fitted]:
        for part in self._parts:
            if observed := self._background.observed(part.region, beam):
                yield part.region, *part.fit(observed, setting)


def _lost_to_wide_view(gas: Gas, region: Region) -> float:
    """The share of the gas that least squares misses when its lines are smeared."""
    band = detrended(filtered(region.bands[region.gases.index(gas)], region.taps))
    power = np.abs(np.fft.rfft(band)) ** 2
    path_cm = np.fft.rfftfreq(len(band), region.model.axis.step_cm1)
    width_cm1 = smear_of(WIDE_VIEW_MRAD) * sum(region.span_cm1) / 2
    return float(power @ (1 - np.sinc(width_cm1 * path_cm)) / (power.sum() + 1e-300))


def solved(region: Region, observed: Observed, setting: Setting) -> Solution:
    try:
        return fit_region(region, observed, setting)
    except np.linalg.LinAlgError as error:
        raise OpftirError(f"no fit of {region} is possible; check that it holds light") from error
