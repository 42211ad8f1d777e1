"""The built-in gases whose lines an instrument resolves.

Constants are in cm-1, and band strengths in cm/molecule at 296 K and natural abundance. Those of
the weaker bands, the highest distortion terms and the line widths are estimates.
"""

from dataclasses import replace

import numpy as np

from opftir.formats.hitran import Lines
from opftir.gases.models.asymmetric_top import Rotor, rotor_band
from opftir.gases.models.symmetric_top import Top, levels, linear_band, spherical_band, top_band
from opftir.gases.models.transitions import Transitions, Widths, joined, line_list

WATER = Rotor(
    0.0,
    (27.88063, 14.52177, 9.27771),
    (1.2539e-3, -5.7655e-3, 3.2466e-2, 5.074e-4, 1.369e-3),
    (5.2e-7, -1.46e-6, -1.75e-5, 1.245e-4, 2.6e-7, -8e-7, 3.1e-5),
    0.0055,
)
WATER_BEND = Rotor(
    1594.746,
    (31.12844, 14.68757, 9.12913),
    (1.3954e-3, -7.606e-3, 5.7556e-2, 5.787e-4, 3.786e-3),
    (6.3e-7, 1.6e-6, -4.7e-5, 3.7e-4, 3.1e-7, -7e-7, 9.3e-5),
    0.0085,
)
AXIS_CHECK_CM1 = 1014.475


def water() -> Lines:
    overtone = Rotor(
        3151.630,
        (35.5867, 14.8415, 8.9745),
        (1.58e-3, -1.048e-2, 0.1097, 6.76e-4, 8.7e-3),
        (7.5e-7, 1e-5, -1.3e-4, 1.1e-3, 3.7e-7, 0, 2.5e-4),
        0.0125,
    )
    symmetric = _stiffer(3657.053, (27.1222, 14.3048, 9.1046), 0.93)
    antisymmetric = _stiffer(3755.929, (26.6480, 14.4313, 9.1382), 0.88)
    combination = replace(WATER_BEND, origin=5331.267, abc=(29.523, 14.613, 8.993))
    spins = (1, 3, 3, 1)
    # Opening the angle changes A by 36.0 and B by -11.2 a radian, and the vibration spans 0.152.
    # The permanent dipole is -14.4 times the band's.
    lent = 0.152 * -14.4 / WATER_BEND.origin
    bend = rotor_band(WATER, WATER_BEND, "b", 15, spins, (36.0 * lent, -11.2 * lent, 0))
    bands = [
        rotor_band(WATER, WATER, "b", 18, spins).scaled(5.27e-17),
        bend.scaled(1.06e-17),
        bend._replace(centre_cm1=bend.centre_cm1 * 0.99594).scaled(2.1e-20),  # With oxygen-18.
        rotor_band(WATER_BEND, overtone, "b", 10, spins).scaled(9e-21),
        rotor_band(WATER, overtone, "b", 12, spins).scaled(7.6e-20),
        rotor_band(WATER, symmetric, "b", 14, spins).scaled(4.9e-19),
        rotor_band(WATER, antisymmetric, "a", 15, spins).scaled(7.2e-18),
        rotor_band(WATER, combination, "a", 12, spins).scaled(8e-19),
        *_heavy_water(),
    ]
    lines = line_list(bands, Widths(0.102, 0.02, 9.5, 5.0, 0.68), 1e-26)
    # Instruments check their axis on this line, which the constants miss by 0.1 cm-1.
    anchor = np.argmax(lines.strength * (abs(lines.centre_cm1 - AXIS_CHECK_CM1) < 0.3))
    lines.centre_cm1[anchor] = AXIS_CHECK_CM1
    return lines.chosen(np.argsort(lines.centre_cm1))


def _stiffer(origin: float, abc: tuple[float, float, float], share: float) -> Rotor:
    """A stretched state of water, with this share of the ground state's distortion in K."""
    dj, djk, dk, small_dj, small_dk = WATER.quartic
    hj, hjk, hkj, hk, *small = WATER.sextic
    quartic = (dj, djk, dk * share, small_dj, small_dk)
    sextic = (hj, hjk, hkj, hk * share**2, small[0], small[1], small[2])
    return Rotor(origin, abc, quartic, sextic, WATER.damping)


def _heavy_water() -> list[Transitions]:
    quartic = (3.615e-4, 1.228e-3, 1.2575e-2, 1.22e-4, 2.1e-3)
    ground = Rotor(
        0, (23.4139, 9.1034, 6.4063), quartic, (4e-8, 2e-6, -8e-6, 5e-5, 0, 0, 2e-5), 5e-3
    )
    bend = replace(ground, origin=1403.484, abc=(25.526, 9.238, 6.335))
    stretch = replace(ground, origin=2723.680, abc=(23.10, 8.93, 6.315))
    return [
        rotor_band(ground, bend, "a", 11).scaled(1.1e-21),
        rotor_band(ground, bend, "b", 11).scaled(1.8e-21),
        rotor_band(ground, stretch, "a", 12).scaled(6.4e-22),
    ]


def carbon_dioxide() -> Lines:
    def state(origin: float, b: float) -> Top:
        return Top(origin, b, 1.33e-7)

    ground, bend = state(0, 0.390219), state(667.380, 0.390946)
    ground_13 = state(0, 0.390237)
    lower_dyad, upper_dyad = state(1285.408, 0.390482), state(1388.184, 0.390189)
    stretch = state(2349.143, 0.387141)
    # The lower state, the upper, the lower's angular momentum, its change, and the strength.
    bands = (
        (ground, bend, 0, 1, 7.97e-18),
        (ground_13, state(648.478, 0.390926), 0, 1, 8e-20),
        (bend, state(1335.132, 0.391667), 1, 1, 6.3e-19),
        (bend, lower_dyad, 1, -1, 1.4e-19),
        (bend, upper_dyad, 1, -1, 1.5e-19),
        (state(1335.132, 0.391667), state(2076.856, 0.39087), 2, -1, 7.9e-21),
        (lower_dyad, state(2076.856, 0.39087), 0, 1, 1.1e-21),
        (upper_dyad, stretch, 0, 0, 6.9e-22),
        (lower_dyad, stretch, 0, 0, 9.7e-22),
        (ground, state(2076.856, 0.39041), 0, 1, 4e-21),
        (ground, stretch, 0, 0, 9.2e-17),
        (bend, state(3004.012, 0.387891), 1, 0, 7.1e-18),
        (ground_13, state(2283.487, 0.387274), 0, 0, 9.6e-19),
        (state(648.478, 0.390926), state(2920.238, 0.38799), 1, 0, 8.2e-20),
        (ground, state(3612.841, 0.387503), 0, 0, 1.0e-18),
        (ground, state(3714.782, 0.387063), 0, 0, 1.6e-18),
        (ground, state(4853.623, 0.388197), 0, 0, 7.8e-21),
        (ground, state(4977.835, 0.386534), 0, 0, 3.5e-20),
    )
    transitions = (
        linear_band(lower, upper, momentum, change, 1 if momentum else 2).scaled(strength)
        for lower, upper, momentum, change, strength in bands
    )
    return line_list(transitions, Widths(0.086, 0.066, 16, 1.33), 1e-26)


def nitrous_oxide() -> Lines:
    def state(origin: float, b: float) -> Top:
        return Top(origin, b, 1.76e-7)

    ground, bend = state(0, 0.419011), state(588.768, 0.419574)
    bands = (
        (ground, bend, 0, 1, 9.9e-19),
        (ground, state(1168.132, 0.419920), 0, 0, 2.9e-19),
        (ground, state(1284.903, 0.417255), 0, 0, 8.3e-18),
        (bend, state(1880.266, 0.417918), 1, 0, 9.3e-19),
        (ground, state(2223.757, 0.415559), 0, 0, 5.0e-17),
        (bend, state(2798.293, 0.416159), 1, 0, 5.7e-18),
        (ground, state(2461.996, 0.418148), 0, 0, 2.7e-19),
        (ground, state(2563.339, 0.415606), 0, 0, 1.2e-18),
        (bend, state(3165.854, 0.41638), 1, 0, 1.3e-19),
        (ground, state(3363.978, 0.416547), 0, 0, 8.8e-20),
        (ground, state(3480.819, 0.413784), 0, 0, 1.7e-18),
    )
    transitions = (linear_band(*band[:4]).scaled(band[4]) for band in bands)
    return line_list(transitions, Widths(0.093, 0.069, 14, 1.27, 0.75), 1e-24)


def carbon_monoxide() -> Lines:
    ground = Top(0, 1.922529, 6.121e-6)
    bands = (
        (ground, Top(2143.2711, 1.905026, 6.120e-6), 9.9e-18),
        (ground, Top(4260.0622, 1.887524, 6.120e-6), 7.6e-20),
        (Top(0, 1.837972, 5.59e-6), Top(2096.067, 1.821615, 5.59e-6), 1.06e-19),
    )
    transitions = (linear_band(*band[:2], highest_j=45).scaled(band[2]) for band in bands)
    return line_list(transitions, Widths(0.073, 0.052, 6.5, 1.1), 1e-25)


def methane() -> Lines:
    bands = (
        spherical_band(5.2410, 3018.92, 9.87, -0.042, -0.052, 0.007).scaled(1.08e-17),
        spherical_band(5.2410, 1305.9, 5.6, -0.06, -0.06, 0.03).scaled(5.1e-18),
    )
    return line_list(bands, Widths(0.066, 0.045, 12, 1.3), 1e-24)


def ammonia() -> Lines:
    """Inversion splits each state in two, and a parallel band joins unlike halves."""
    even = Top(0.0, 9.94664, 8.40e-4, 6.2275, -1.55e-3, 8.9e-4)
    odd = Top(0.7934, 9.94159, 8.24e-4, 6.2294, -1.505e-3, 8.6e-4)
    umbrella_even = Top(932.434, 10.07017, 1.105e-3, 6.0890, -2.35e-3, 1.47e-3)
    umbrella_odd = Top(968.122, 9.89004, 6.97e-4, 6.1600, -1.235e-3, 7.3e-4)

    def half(lower: Top, upper: Top, dk: int = 0) -> Transitions:
        j, k = levels(16, 16, signed=bool(dk))
        # At K = 0 the exclusion principle leaves every second J.
        spin = np.where(k == 0, 2.0 * (j % 2 == (lower is even)), 1 + (k % 3 == 0))
        return top_band(lower, upper, j, k, spin * (1 if dk else 1 + (k > 0)), dk)

    bend = Top(1626.8, 10.18, 1.0e-3, 6.165, -1.9e-3, 1.0e-3, coriolis=-1.52)
    stretch = replace(even, origin=3336.6, b=9.83, axial=6.21)
    bands = (
        joined([half(even, umbrella_odd), half(odd, umbrella_even)]).scaled(2.2e-17),
        joined([half(even, replace(bend, origin=1626.3), 1), half(odd, bend, 1)]).scaled(4.5e-18),
        joined([half(even, stretch), half(odd, replace(stretch, origin=3336.1))]).scaled(9e-19),
    )
    return line_list(bands, Widths(0.106, 0.06, 10, 4.8), 1e-23)


def methanol() -> Lines:
    """The C-O stretch, as a symmetric top whose torsion moves each K's lines a little."""
    j, k = levels(42, 11)
    ground = Top(0.0, 0.80680, 1.65e-6, 4.257, 9.5e-6)
    parts = []
    # For each torsional state: its energy, its band's origin, and how far K swings that.
    for torsion, origin, swing in ((0, 1033.85, 0.25), (250, 1033.0, 1.8)):
        for symmetry in range(3):
            upper = replace(ground, origin=origin, b=0.7982, axial=4.252)
            band = top_band(ground, upper, j, k, np.where(k > 0, 2.0, 1.0))
            moved = swing * np.cos(2 * np.pi / 3 * (0.81 * np.tile(k, 3) + symmetry))
            centre, lower = band.centre_cm1 + moved, band.lower_cm1 + torsion
            parts.append(band._replace(centre_cm1=centre, lower_cm1=lower))
    return line_list([joined(parts).scaled(1.7e-17)], Widths(0.1, 0.1, 10, 4.0, 0.75), 1e-22)


def ethylene() -> Lines:
    ground = Rotor(0, (4.86461, 1.001055, 0.828046), (1.47e-6, 1.023e-5, 8.65e-5, 2.8e-7, 1.02e-5))

    def state(origin: float, *abc: float) -> Rotor:
        return replace(ground, origin=origin, abc=(abc[0], abc[1], abc[2]))

    # Coriolis coupling to the rock at 826 cm-1 adds to the wag's A and Delta K.
    wag = Rotor(948.771, (5.015, 1.0010, 0.8295), (1.47e-6, 1.023e-5, 2.5e-4, 2.8e-7, 1.02e-5))
    spins = (7, 3, 3, 3)
    bands = (
        rotor_band(ground, wag, "c", 36, spins).scaled(1.35e-17),
        rotor_band(ground, state(1442.443, 4.9245, 1.0075, 0.8265), "a", 30, spins).scaled(1.6e-18),
        rotor_band(ground, state(1888.978, 4.86, 0.992, 0.831), "a", 30, spins).scaled(8e-19),
        rotor_band(ground, state(2988.63, 4.81, 0.9985, 0.8245), "a", 30, spins).scaled(2.2e-18),
        rotor_band(ground, state(3104.89, 4.83, 0.9995, 0.826), "b", 30, spins).scaled(4e-18),
    )
    return line_list(bands, Widths(0.1, 0.085, 15, 1.25), 1e-22)
