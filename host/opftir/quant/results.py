"""What an analysis gives back."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum

from opftir.spectra.types import Floats, Spectrum


class Flag(StrEnum):
    """Why a number deserves care. docs/flags.md says what to do about each."""

    REJECTED = "rejected"
    BELOW_MDL = "below-detection-limit"
    POOR_FIT = "poor-fit"
    LOW_SIGNAL = "low-signal"
    SATURATED = "saturated"
    TOO_OPAQUE = "too-opaque"
    AXIS_OUT_OF_RANGE = "axis-out-of-range"
    REFERENCE_UNSUITABLE = "reference-unsuitable"
    MODELLED_REFERENCE = "modelled-reference"
    OUTSIDE_MODEL = "outside-model"


@dataclass(frozen=True)
class Weather:
    """The air along the path. What is None comes from the method."""

    temperature_k: float | None = None
    pressure_hpa: float | None = None


@dataclass(frozen=True)
class Amount:
    """One gas in one measurement. The numbers are None where none can be given."""

    gas: str
    ppm_m: float | None
    sigma_ppm_m: float | None
    mdl_ppm_m: float | None
    ppm: float | None
    flags: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class RegionFit:
    """One fitted stretch of the spectrum, as curves in absorbance units, for plots and checks."""

    wavenumber_cm1: Floats
    data: Floats
    model: Floats  # The gases and the baseline.
    parts: Mapping[str, Floats]  # Each gas's share of the model.
    shift_cm1: float
    stretch: float  # True wavenumber = stated wavenumber * (1 + stretch).
    field_of_view_mrad: float
    misfit: float  # Residual over what noise and model error explain; near 1 or less is good.


@dataclass(frozen=True, eq=False)
class Result:
    """One measurement, analysed."""

    amounts: tuple[Amount, ...]  # One for each target gas, in the method's order.
    interferents: tuple[Amount, ...] = ()
    regions: tuple[RegionFit, ...] = ()
    single_beam: Spectrum | None = None
    rejection: str | None = None  # The cause, where screening rejected the interferogram.
