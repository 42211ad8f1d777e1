import json
import pickle

import numpy as np
import pytest
from scipy.special import voigt_profile

from opftir.errors import OpftirError, OpftirWarning
from opftir.gases import lines
from opftir.gases.library import find_reference
from opftir.gases.molecules import MOLECULES
from opftir.gases.reference import STANDARD_AIR, Air, Grid

AREA = 1e-20 * 1.0768e15  # Of an invented line: absorbance per ppm*m, times cm-1.
NEAR = Grid.spanning(995, 1005, 0.002)


@pytest.fixture
def one_line(tmp_path, record):
    def make(**fields):
        (tmp_path / "line.par").write_text(record(**fields))
        return find_reference("line", tmp_path / "line.par")

    return make


@pytest.mark.parametrize("hpa", [1013.25, 100, 10, 0.1])
def test_a_line_is_a_shifted_voigt_profile(one_line, hpa):
    atm, grid = hpa / 1013.25, Grid.spanning(999, 1001, 0.0002)
    doppler = 1000 * np.sqrt(8314.46 * 296 / 17.03) / 299792458
    x = grid.wavenumber_cm1 - 1000 + 0.01 * atm
    expected = AREA * atm * voigt_profile(x, doppler, 0.08 * atm)
    found = one_line().computed(grid, Air(296, hpa))
    assert found == pytest.approx(expected, abs=1e-3 * expected.max())


def test_far_wings_are_lorentzian_and_end_at_25_wavenumbers(one_line):
    grid = Grid.spanning(1000.1, 1030, 0.01)
    x = grid.wavenumber_cm1 - 999.99
    expected = AREA * 0.08 / np.pi * np.maximum(1 / (x**2 + 0.08**2) - 1 / 25**2, 0)
    found = one_line().computed(grid, STANDARD_AIR)
    assert found == pytest.approx(expected, rel=0.01, abs=2e-7 * AREA / 0.08)


def test_a_gas_widens_its_own_lines(one_line):
    peak = one_line().absorbance(NEAR, Air(296, 1013.25, 0.25)).max()
    assert peak == pytest.approx(AREA / np.pi / (0.75 * 0.08 + 0.25 * 0.4), rel=2e-3)


@pytest.mark.parametrize("step", [0.02, 0.25, 2.0])
@pytest.mark.parametrize("offset", [0, 0.3, 0.5])
def test_a_line_between_grid_points_keeps_its_area(one_line, step, offset):
    grid = Grid.spanning(950 + offset * step, 1050, step)
    area = one_line(air=".0030").computed(grid, STANDARD_AIR).sum() * step
    assert area == pytest.approx(AREA, rel=2e-3)


def test_partition_sums_and_masses_agree_with_tips(hapi):
    for molecule in MOLECULES.values():
        number, common = molecule.number, molecule.number <= 11 or molecule.number == 39
        assert molecule.formula == hapi.moleculeName(number)
        assert molecule.mass_u == pytest.approx(hapi.molecularMass(number, 1), rel=1e-3)
        for kelvin in (250, 320):
            tips = hapi.partitionSum(number, 1, kelvin) / hapi.partitionSum(number, 1, 296)
            assert molecule.partition_ratio(kelvin) == pytest.approx(
                tips, rel=2e-3 if common else 4e-3
            )


@pytest.mark.parametrize(
    ("gas", "low", "high"),
    [
        ("water", 1100, 1140),
        ("ammonia", 960, 970),
        ("methane", 2945, 2950),
        ("methanol", 1052, 1054),
    ],
)
def test_absorption_agrees_with_hapi_within_half_a_percent(data, hapi, tmp_path, gas, low, high):
    reach = 1 if gas == "methanol" else 8  # Both get the same lines; HAPI is slow with many.
    rows = (data / "references" / f"{gas}.par").read_text().splitlines(keepends=True)
    path = tmp_path / f"{gas}.data"
    path.write_text("".join(row for row in rows if low - reach < float(row[3:15]) < high + reach))
    path.with_suffix(".header").write_text(json.dumps(hapi.HITRAN_DEFAULT_HEADER))
    hapi.db_begin(str(tmp_path))
    reference, grid = find_reference(gas, path), Grid.spanning(low, high, 0.01)
    for air in (Air(250, 850), Air(296, 1013.25), Air(310, 990, 0.03)):
        _, cm2 = hapi.absorptionCoefficient_Voigt(
            SourceTables=gas,
            WavenumberGrid=grid.wavenumber_cm1,
            WavenumberWing=25,
            Environment={"T": air.temperature_k, "p": air.pressure_hpa / 1013.25},
            Diluent={"air": 1 - air.mole_fraction, "self": air.mole_fraction},
        )
        expected = cm2 * 1.0768e15 * (296 / air.temperature_k) * (air.pressure_hpa / 1013.25)
        assert abs(reference.absorbance(grid, air) - expected).max() < 0.005 * expected.max()


@pytest.mark.parametrize("gas", ["water", "ammonia", "carbon-dioxide"])
def test_the_weather_table_is_within_a_thousandth_of_the_peak(gas):
    reference, grid = find_reference(gas), Grid.spanning(900, 1140, 0.02)
    for kelvin, hpa, fraction in np.random.default_rng(1).uniform(
        (238, 780, 0), (328, 1090, 0.06), (12, 3)
    ):
        air = Air(kelvin, hpa, fraction)
        exact = reference.computed(grid, air)
        assert abs(reference.absorbance(grid, air) - exact).max() < 1.2e-3 * exact.max()


@pytest.mark.parametrize("air", [Air(100, 1013), Air(220, 300), Air(1500, 1013), Air(296, 5000, 1)])
def test_the_table_holds_far_from_ordinary_weather(one_line, air):
    exact = one_line().computed(NEAR, air)
    assert one_line().absorbance(NEAR, air) == pytest.approx(exact, abs=2e-3 * exact.max())


def test_a_fit_may_differentiate_by_temperature():
    water, grid = find_reference("water"), Grid.spanning(900, 1140, 0.02)
    for kelvin in (250, 280, 310):
        warm, cold = Air(kelvin + 0.5, 1000, 0.01), Air(kelvin, 1000, 0.01)
        exact = water.computed(grid, warm) - water.computed(grid, cold)
        found = water.absorbance(grid, warm) - water.absorbance(grid, cold)
        assert abs(found - exact).max() < 0.01 * abs(exact).max()


def test_new_weather_costs_no_new_run(one_line, monkeypatch):
    reference = one_line()
    before = reference.absorbance(NEAR, STANDARD_AIR)
    monkeypatch.setattr(lines, "line_by_line", None)
    copy = pickle.loads(pickle.dumps(reference))
    assert copy.absorbance(NEAR, Air(245, 800, 0.04)).max() != before.max()


def test_nothing_absorbs_far_from_the_lines(one_line):
    assert not one_line().absorbance(Grid(2000, 0.02, 100), STANDARD_AIR).any()


def test_a_list_cut_mid_band_covers_no_further_but_one_that_fades_does(tmp_path, record):
    (tmp_path / "a.par").write_text(record(900, "1.000E-25") + record(1000))
    reference = find_reference("a", tmp_path / "a.par")
    assert reference.covers(880, 1000)
    assert not reference.covers(950, 1010)


def test_an_unknown_molecule_is_warned_of(one_line):
    with pytest.warns(OpftirWarning, match="no partition sum"):
        assert one_line(molecule=99).absorbance(NEAR, STANDARD_AIR).max() > 0


@pytest.mark.parametrize(
    "values", [(23, 1013), (float("nan"), 1013), (296, 0), (296, 1013, np.nan)]
)
def test_impossible_air_is_refused(values):
    with pytest.raises(OpftirError):
        Air(*values)
