"""Each cover holds the exact loop, whose response comes from sums over the aliases that are written out here."""

import math
from dataclasses import replace
from types import SimpleNamespace

import mpmath
import numpy as np
import pytest
import scipy.linalg

import sdtlib as sdt
from sdtlib.certificate.hybrid.covers import Covers, Zone, held_channels
from sdtlib.certificate.hybrid.delays import approximant, covering_delay, needs_disc, pade_order
from sdtlib.certificate.hybrid.envelopes import Envelope, Weights
from sdtlib.certificate.hybrid.loop import Delay, HybridLoop, Sampler, Time
from sdtlib.certificate.hybrid.pairs import alias_pair
from sdtlib.certificate.hybrid.zones import least_zone
from sdtlib.common.errors import UnsupportedError
from sdtlib.diagram.hybrid import CutRequirement
from sdtlib.lft.core import Lft, constant
from sdtlib.lft.expression import Dynamics
from sdtlib.lft.realization import realize
from sdtlib.lft.variables import STATE, Variable

s = sdt.s
PERIOD = 0.5
RATE = 2 * math.pi / PERIOD
ALIASES = [k for k in range(-60, 61) if k]


def respond(lft, state, values):
    """Close an LFT by a number for its states, and by a number or a matrix for the coordinate of each name."""
    delta = np.zeros((lft.order, lft.order), complex)
    for row, own in lft.groups.items():
        for column, other in lft.groups.items():
            if row is STATE or column is STATE:
                delta[own[:, None], other] = state * np.eye(len(own)) if row is column else 0
            elif row.name == column.name:
                delta[own, other] = np.atleast_2d(values[row.name])[row.index, column.index]
    a, b, c, d = lft.parts
    return d + c @ np.linalg.solve(np.eye(lft.order) - delta @ a, delta @ b)


def time_of(name, center, radius):
    return Time(realize(sdt.Parameter(name, center, plus_minus=radius)) if radius else constant(center))


def place_on_arc(offset, radius, frequency, top):
    x = frequency * radius / 2
    place = math.tan(frequency * offset / 2) * (1 - (1 / 3 + 0.03 * (top * radius / 2) ** 2) * x**2) / x
    assert abs(place) <= 1
    return place


class Example:
    """A random plant with a parameter, a full block and a delay, from (2 held, 2 w) to (3 sampled, 2 z), in one case.

    `times` holds the centre and the radius of the delay block, and of the computing delay of each of two samplers.
    """

    def __init__(self, seed, times, has_direct_term=True, names=("line", "first", "second")):
        random = np.random.default_rng(seed)
        matrix = 0.4 * random.normal(size=(12, 11))
        matrix[3:6, 3:6] -= 2 * np.eye(3)
        matrix[7:10, [0, 1, 2, 6, 9, 10]] = 0
        matrix[7:10, 7:9] *= has_direct_term
        matrix[6, 6] = 0
        parameter, dynamics = sdt.Parameter("p", 0, plus_minus=1), Dynamics("block", (2, 2))
        channels = Variable(parameter), Variable(dynamics), Variable(dynamics, index=1), *[STATE] * 3
        self.plant, self.direct = Lft(matrix, channels), matrix[7:10, 7:9]
        self.laws = [Lft(0.5 * random.normal(size=(3, 2 + reads)), (STATE,) * 2) for reads in (2, 1)]
        self.names, self.times, self.block = names, times, 0.3 * random.normal(size=(2, 2))
        self.delays = np.array([center + radius * random.uniform(-1, 1) for center, radius in times])
        line, *late = (time_of(f"t{index}", *pair) for index, pair in enumerate(times))
        samplers = tuple(
            Sampler(name, lambda values, law=law: law, Time(constant(PERIOD)), delay, law.shape[1], 1)
            for name, law, delay in zip(names[1:], self.laws, late, strict=True)
        )
        quantities = {"p": parameter, "block": dynamics}
        self.loop = HybridLoop(self.plant, (Delay(names[0], line, 1),), samplers, quantities)

    def values(self, frequency):
        block = self.block * (7 - 1j * frequency) / (7 + 1j * frequency)
        return {"p": 0.7, "block": block, f"({self.names[0]})": np.exp(-1j * frequency * self.delays[0])}

    def response(self, frequency):
        """Return the plant from (v, w) to (y, z), without the direct term from v to y."""
        whole = respond(self.plant, 1 / (1j * frequency), self.values(frequency))
        line = np.exp(-1j * frequency * self.delays[0])
        closed = whole[1:, 1:] + whole[1:, :1] @ whole[:1, 1:] * line / (1 - line * whole[0, 0])
        closed[:3, :2] -= self.direct
        return closed

    def term(self, frequency):
        """Return the term of (y, z) at one alias, for each entry of q."""
        return self.response(frequency)[:, :2] * np.exp(-1j * frequency * self.delays[1:]) / (1j * frequency)

    def coordinates(self, zone, frequency, terms, disc="(aliases)"):
        """Return the case of a cover that is this case, with these `terms` for the aliases. The disc reads q late."""
        values, top = self.values(frequency), zone.band[1]
        rest = sum(term[:3] for k, term in terms.items() if abs(k) not in zone.aliases)
        rest = rest * np.exp(1j * frequency * self.delays[1:]) / np.outer(zone.left, zone.right)
        values[disc] = np.pad(rest, ((0, 0), (0, 1)))
        for name, (center, radius), delay in zip(self.names, self.times, self.delays, strict=True):
            is_disc = top * radius > 3 or top * (center + radius) > 40
            arc = radius and not is_disc and place_on_arc(delay - center, radius, frequency, top)
            values[f"({name})"] = np.exp(-1j * frequency * delay) if is_disc else arc
            values |= {f"({name} {k})": math.tan(k * RATE * (center - delay) / 2) for k in zone.aliases}
        for k in zone.aliases:
            for name in ("block", f"({self.names[0]})"):
                up, down = (np.atleast_2d(self.values(frequency + sign * k * RATE)[name]) for sign in (1, -1))
                values[f"({name} {k})"] = np.block([[up + down, 1j * (up - down)], [1j * (down - up), up + down]]) / 2
        return values

    def closed(self, frequency, terms):
        """Return the maps from (w, what is added to u, what is added to the samples) to z at ω, to u and to q."""
        z, plant, own = np.exp(1j * frequency * PERIOD), self.response(frequency), self.term(frequency)
        law = scipy.linalg.block_diag(*(respond(law, 1 / z, {}) for law in self.laws))
        sampled = (own + sum(terms.values()))[:3] * (1 - 1 / z) / PERIOD
        sampled += self.direct * z ** -np.ceil(self.delays[1:] / PERIOD)
        u = np.linalg.solve(np.eye(2) - law @ sampled, np.hstack([law @ plant[:3, 2:], np.eye(2), law]))
        q = u * (1 - 1 / z) / PERIOD
        return own[3:] @ q + plant[3:, 2:] @ np.eye(2, 7), u, q


def a_zone(band, aliases):
    left, right, spill, noise = np.array([1.0, 2, 3]), np.array([0.5, 4]), np.array([0.3, 0.2]), np.array([2.0, 0, 5])
    return Zone(band, aliases, left, right, spill, noise, 1.5)


TIMES = {
    "certain": ([(0.2, 0), (0.5, 0), (0.7, 0)], True),
    "no computing delay": ([(0.0, 0), (0.0, 0), (0.1, 0)], True),
    "uncertain": ([(0.3, 0.1), (0.2, 0.1), (0.75, 0.2)], True),
    "discs": ([(9.0, 0), (0.7, 0.6), (0.4, 0.3)], False),
}


@pytest.mark.parametrize("aliases", [(), (1,), (1, 3)])
@pytest.mark.parametrize("kind", TIMES)
def test_a_cover_has_the_response_of_the_sampled_loop(kind, aliases):
    example = Example(len(kind) + len(aliases), *TIMES[kind])
    covers = Covers(example.loop)
    zone = a_zone((0.0, covers.top), aliases)
    systems = {subject: covers.system(zone, subject) for subject in ("gain", "folded gain", "h2")}
    for frequency in (0.03, 2.9, covers.top):
        terms = {k: example.term(frequency + k * RATE) for k in ALIASES[50:-50]}
        values = example.coordinates(zone, frequency, terms)
        z, _, q = example.closed(frequency, terms)
        others = np.vstack([np.diag(zone.spill), *(terms[k][3:] for k in terms if abs(k) in aliases)]) @ q
        inputs = np.eye(7)[:, [0, 1, 4, 6]] * [1, 1, 2, 5]
        for subject, columns in {"gain": inputs[:, :2], "folded gain": inputs[:, 2:], "h2": inputs}.items():
            found, wanted = respond(systems[subject], 1 / (1j * frequency), values), zone.boost * others @ columns
            if subject == "h2":
                wanted *= math.hypot(1, 1 / 30) / math.hypot(1, frequency / (30 * covers.top))
            np.testing.assert_allclose(found[:2], z @ columns, atol=1e-9)
            np.testing.assert_allclose(found[2:].conj().T @ found[2:], wanted.conj().T @ wanted, atol=1e-9)


def test_a_cover_allows_for_the_turn_that_a_delay_at_a_hold_gives_each_alias():
    example, frequency, delay = Example(0, TIMES["uncertain"][0], False), 2.0, 0.07
    covers = Covers(example.loop, extra_delay=0.1)
    covers.held_cut = (1,)
    zone = a_zone((1.0, 3.0), (2,))
    terms = {k: example.term(frequency + k * RATE) * [1, np.exp(-1j * k * RATE * delay)] for k in ALIASES[50:-50]}
    values = example.coordinates(zone, frequency, terms) | {"(1 2)": math.tan(RATE * (0.05 - delay))}
    cover = covers.system(zone, "margin")
    assert respond(cover, 1 / (1j * frequency), values).item() == pytest.approx(
        example.closed(frequency, terms)[1][1, 3]
    )
    spreads = {variable.name: variable.quantity.scale for variable in cover.variables if variable.turn}
    assert spreads == pytest.approx({"(1 2)": 0.1 * RATE, "(first 2)": 0.2 * RATE, "(second 2)": math.pi})


def test_a_block_with_the_name_of_the_disc_has_a_disc_of_its_own():
    example = Example(1, *TIMES["discs"], names=("aliases", "first", "second"))
    covers, frequency = Covers(example.loop), 2.0
    zone, terms = a_zone((0.0, covers.top), ()), {1: example.term(frequency + RATE)}
    values = example.coordinates(zone, frequency, terms, "(the aliases)")
    found = respond(covers.system(zone, "gain"), 1 / (1j * frequency), values)
    np.testing.assert_allclose(found[:2], example.closed(frequency, terms)[0][:, :2], atol=1e-9)


def test_the_sum_over_the_aliases_is_the_discretisation_of_a_late_hold():
    a, b, c = np.array([[0, 9], [-9, -1.0]]), np.array([0.3, 1]), np.array([1, 0.5])
    delay, frequency = 0.2, 2.0
    z, aliases = np.exp(1j * frequency * PERIOD), frequency + RATE * np.arange(-3000, 3001)
    plant = np.linalg.solve(1j * aliases[:, None, None] * np.eye(2) - a, b[:, None])[..., 0] @ c
    total = np.sum(plant * np.exp(-1j * aliases * delay) / (1j * aliases)) * (1 - 1 / z) / PERIOD
    whole, late = (scipy.linalg.expm(a * time) for time in (PERIOD, PERIOD - delay))
    held = np.linalg.solve(a, late - np.eye(2) + (whole - late) / z) @ b
    assert total == pytest.approx(c @ np.linalg.solve(z * np.eye(2) - whole, held), rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_the_numbers_of_a_zone_hold_the_aliases_that_it_does_not_keep(seed):
    example, frequency, kept = Example(seed, *TIMES["uncertain"]), 1.0 + 2 * seed, (2,)
    covers, random = Covers(example.loop), np.random.default_rng(seed)
    plants = {k: example.response(frequency + k * RATE) for k in ALIASES}
    parts, envelopes = {"loop": np.s_[:3, :2], "spill": np.s_[3:, :2], "fold": np.s_[:3, 2:]}, {}
    for path, part in parts.items():
        rows = len(plants[1][part])
        weights = Weights(*(random.uniform(0.5, 2, size) for size in (rows, 2, 0 if path == "spill" else rows)))
        units = {k: 1j * (frequency + k * RATE) + weights.corners if path != "spill" else 1 for k in ALIASES}
        scaled = {k: (units[k] / weights.rows)[:, None] * plants[k][part] / weights.columns for k in ALIASES}
        family = covers.weighted(path, weights).closed()
        found = respond(family, 1 / (1j * (frequency + RATE)), example.values(frequency + RATE))
        np.testing.assert_allclose(found, scaled[1], atol=1e-9)
        level = max(np.linalg.norm(each, 2) for each in scaled.values())
        envelopes[path] = Envelope(weights, np.array([covers.above, math.inf]), np.array([level]))
    zone = least_zone(covers, envelopes, "h2", (frequency, frequency + 0.01), kept)
    terms = np.array([example.term(frequency + k * RATE) for k in ALIASES if abs(k) not in kept])
    assert np.linalg.norm(terms[:, :3].sum(axis=0) / np.outer(zone.left, zone.right), 2) <= 1
    assert np.linalg.norm(np.vstack(terms[:, 3:]) / zone.spill, 2) <= 1
    assert np.linalg.norm(np.hstack([plant[:3, 2:] for plant in plants.values()]) / zone.noise[:, None], 2) <= 1


def test_the_numbers_of_a_zone_are_the_closed_forms_for_a_level_envelope():
    covers, frequency = Covers(Example(0, *TIMES["certain"]).loop), 2.0
    rows, columns, edges = np.array([1.0, 2, 0]), np.array([3.0, 5]), np.array([covers.above, math.inf])
    falling = Envelope(Weights(rows, columns, np.zeros(3)), edges, np.array([7.0]))
    level = replace(falling, weights=Weights(rows, columns))
    total = (PERIOD / 2 / math.sin(frequency * PERIOD / 2)) ** 2 - 1 / frequency**2
    envelopes, band = {"loop": falling, "spill": level, "fold": falling}, (frequency, frequency + 1e-9)
    zone = least_zone(covers, envelopes, "h2", band, ())
    folded = least_zone(covers, envelopes | {"fold": level}, "folded gain", band, ())
    pairs = [
        (zone.left, rows),
        (zone.right, 7 * total * columns),
        (zone.spill, 7 * math.sqrt(total) * 2 * columns),
        (zone.noise, 7 * math.sqrt(total) * 5 * rows),
        (folded.noise, 7 * 5 * rows),
    ]
    for found, wanted in pairs:
        assert (wanted <= found).all()
        assert (found <= 1.002 * wanted).all()


@pytest.mark.parametrize("seed", range(12))
def test_a_sum_over_the_aliases_is_above_a_long_sum(seed):
    random, rate = np.random.default_rng(seed), 3.0
    edges = np.r_[1.4, np.sort(rate * 10 ** random.uniform(-0.2, 3, 12)), math.inf]
    levels, band = 10 ** random.uniform(-2, 2, 13), tuple(np.sort(random.uniform(0, rate / 2, 2)))
    power, corner, kept = 1 + seed % 2, (0.0, 1.0, 500.0)[seed % 3], ((), (1, 4))[seed % 4 // 2]
    k = np.r_[-50_000:0, 1:50_001]
    aliases = np.abs(np.linspace(*band, 5)[:, None] + rate * k[~np.isin(np.abs(k), kept)])
    sums = np.sum(levels[np.searchsorted(edges, aliases) - 1] ** power / (aliases**2 + corner**2), axis=1)
    bound = Envelope(Weights(np.ones(1), np.ones(1)), edges, levels).alias_sum(band, rate, kept, power, corner)
    assert sums.max() <= bound <= 3 * sums.max()


def test_a_narrow_peak_counts_wherever_an_alias_can_meet_it():
    for peak in (2.5, 3.5, 96.5, 98.5, 300.5):
        envelope = Envelope(None, np.array([1.4, peak, peak + 1e-6, math.inf]), np.array([0, 1.0, 0]))
        assert envelope.alias_sum((0.4, 0.6), 3.0, (), 1) >= 1 / peak**2


@pytest.mark.parametrize("edges", [[2.6, math.inf], [1.4, 1e9], [200.0, math.inf]])
def test_a_sum_is_infinite_if_an_alias_is_outside_the_envelope(edges):
    kept = range(1, 33) if edges[0] > 100 else ()
    assert Envelope(None, np.array(edges), np.ones(1)).alias_sum((0.4, 0.6), 3.0, kept, 1) == math.inf


def pade(order, lag):
    """Return the numerator and the denominator of the degrees (n - 1, n) of exp(-j lag)."""

    def polynomial(degree, x):
        return sum(mpmath.binomial(degree, k) / mpmath.ff(2 * order - 1, k) * x**k for k in range(degree + 1))

    return polynomial(order - 1, mpmath.mpc(0, -lag)), polynomial(order, mpmath.mpc(0, lag))


@pytest.mark.parametrize("error", [1e-3, 1e-7, 2.0**-52])
@pytest.mark.parametrize("top", [1e-9, 0.01, 1.0, math.pi, 12.0, 40.0])
def test_the_approximant_is_within_its_error_and_never_amplifies(top, error):
    order, time = pade_order(top, error), 0.3
    with mpmath.workdps(80):
        for lag in top * np.array([0.1, 0.6, 1.0, 3.0, 50.0]):
            above, below = pade(order, lag)
            assert abs(above) <= abs(below) >= 1
            if lag <= top:
                assert abs(above / below - mpmath.expj(-lag)) <= error * min(lag, 1)
            wanted = [complex(above / below), complex((1 - above / below) / mpmath.mpc(0, lag))]
            np.testing.assert_allclose(
                respond(approximant(time, order), time / (1j * lag), {})[:, 0], wanted, atol=1e-12
            )
    assert np.linalg.eigvals(approximant(time, order).parts[0]).real.max() < 0


@pytest.mark.parametrize("reach", [0.01, 0.5, 2.0, 2.999])
def test_the_arc_reaches_every_lag_and_little_more(reach):
    center, radius = 0.5, 0.2
    cover = covering_delay(time_of("t", center, radius), reach / radius, "line")
    for lag in reach * np.array([0.05, 0.5, 0.9, 1.0]):
        for end in (-1, 1):
            turn = respond(cover, radius / (1j * lag), {"(line)": end}).item() * np.exp(1j * lag * center / radius)
            assert abs(turn) == pytest.approx(1, abs=1e-12)
            assert lag * (1 - 1e-9) <= -end * np.angle(turn) <= 1.05 * lag
    with mpmath.workdps(40):
        x = mpmath.mpf(reach) / 2
        assert (1 - x * mpmath.cot(x)) / x**2 < mpmath.mpf(1) / 3 + 0.03 * x**2 < 1 / x**2


def test_the_interval_of_a_time_holds_it_over_the_ranges():
    a, b = sdt.Parameter("a", 2, range=(1.8, 2.5)), sdt.Parameter("b", 1, plus_minus=0.2)
    center, radius = Time(realize(b / a + a * b / 10)).interval
    grid = np.meshgrid(np.linspace(1.8, 2.5, 9), np.linspace(0.8, 1.2, 9))
    assert radius / 3 < np.abs(grid[1] / grid[0] + grid[0] * grid[1] / 10 - center).max() <= radius


def loop_of(blocks, inputs=1, **keys):
    requirement = sdt.Requirement(**(keys or {"norm": "hinf", "inputs": "d", "outputs": "y", "limit": 9}))
    return CutRequirement(sdt.Model(blocks, inputs={"d": inputs}, requirements={"r": requirement}), "r").loop({})


def law(signal="-y", value=1.0, **keys):
    return sdt.SampledController(input=signal, value=value, period=0.1, **keys)


@pytest.mark.parametrize(
    ("actuator", "is_commuting"), [(2.0, True), ([1.0, 0.01], False), ([1 / (s + 1), 2 / (s + 2)], False)]
)
def test_a_full_change_moves_to_the_holds_only_past_a_common_factor(actuator, is_commuting):
    plant = sdt.Transfer(input="torque + d", value=[[1 / s, 0.5 / s], [0, 1 / (s + 1)]])
    blocks = {"law": law(), "torque": sdt.Transfer(input="law", value=actuator), "y": plant}
    loop = loop_of(blocks, 2, margin="modulus", at="torque", together=True, limit=0.5)
    assert held_channels(loop) == (0, 1)
    assert held_channels(loop, is_full=True) == ((0, 1) if is_commuting else None)


def test_a_full_change_does_not_move_past_unequal_computing_delays():
    plant = sdt.Transfer(input="torque + d", value=[[1 / s, 0.5 / s], [0, 1 / (s + 1)]])
    blocks = {"a": law("-y[0]"), "b": law("-y[1]", delay=0.05), "y": plant}
    blocks |= {name: sdt.Transfer(input=name[0], value=v) for name, v in (("a2", [[1], [0]]), ("b2", [[0], [1]]))}
    blocks["torque"] = sdt.Transfer(input="a2 + b2", value=1.0)
    loop = loop_of(blocks, 2, margin="modulus", at="torque", together=True, limit=0.5)
    assert (held_channels(loop), held_channels(loop, is_full=True)) == ((0, 1), None)


@pytest.mark.parametrize("feeds", ["torque + law", "torque - y"])
def test_a_cut_that_is_bypassed_or_on_a_continuous_loop_is_not_at_a_hold(feeds):
    torque = sdt.Transfer(input="law" if "law" in feeds else "law - y", value=1 / (s + 1))
    blocks = {"law": law(), "torque": torque, "y": sdt.Transfer(input=f"{feeds} + d", value=1 / s)}
    assert held_channels(loop_of(blocks, margin="gain", at="torque", limit=2)) is None


def test_the_envelope_of_a_cut_between_continuous_signals_has_the_change_in_it():
    blocks = {"law": law(), "torque": sdt.Transfer(input="law - y", value=2.0)}
    loop = loop_of(blocks | {"y": sdt.Transfer(input="torque + d", value=1 / s)}, margin="gain", at="torque", limit=2)
    gain = 2 * 3 * (0.6 + 0.2j)
    found = respond(Covers(loop, True, 3.0).path("loop"), 1 / 50j, {"(change)": 0.6 + 0.2j})
    assert found.item() == pytest.approx(-gain / (50j + gain))


def test_a_law_does_not_share_uncertain_dynamics_with_the_plant():
    error = 1 + 0.1 * sdt.UncertainDynamics("error")
    blocks = {"law": law(value=error / (s + 2)), "y": sdt.Transfer(input="law + d", value=error / (s + 1))}
    with pytest.raises(UnsupportedError, match="error is in a sampled law and elsewhere"):
        _ = loop_of(blocks).law


def singular_echoes(family, name):
    """Return the values of a disc at which the loops with no state are singular, with the gain `k` at its top."""
    static = family.closed().fix({"k": 1.5}).opened(STATE)[:0, :0]
    assert {variable.name for variable in static.variables} == {name}
    return [1 / root for root in np.linalg.eigvals(static.matrix) if abs(root) > 1e-9]


def test_a_neutral_loop_that_no_sampler_sees_stays_in_the_envelope():
    gain = sdt.Transfer(input="echo", value=sdt.Parameter("k", 0.5, range=(0.4, 1.5)))
    blocks = {"law": law(), "y": sdt.Transfer(input="law + d", value=1 / (s + 1))}
    covers = Covers(loop_of(blocks | {"gain": gain, "echo": sdt.Delay(input="y - gain", time=0.01)}))
    family = covers.weighted("loop", Weights(np.ones(1), np.ones(1), np.zeros(1)))
    assert singular_echoes(family, "(echo)") == pytest.approx([-1 / 1.5])


def test_a_mode_of_a_neutral_loop_that_no_input_reaches_stays_in_the_last_cover():
    k = sdt.Parameter("k", 0.5, range=(0.4, 1.5))
    blocks = {
        "both": sdt.Transfer(input="d", value=[[1], [1]]),
        "gain": sdt.Transfer(input="echo", value=[[k / 2, -k / 2], [-k / 2, k / 2]]),
        "echo": sdt.Delay(input="both - gain", time=0.01),
        "y": sdt.Transfer(input="echo", value=[[1, 1]]),
    }
    covers, band = Covers(loop_of(blocks)), (10.0, math.inf)
    family = covers.family(covers.system(Zone(band), "gain"), band)
    assert min(singular_echoes(family, "(echo)"), key=abs) == pytest.approx(-1 / 1.5)


@pytest.mark.parametrize(
    ("delay", "gain", "cause"),
    [
        (sdt.Parameter("late", 0.1, percent=10), 0.1, "its delay may pass a sample"),
        (0.0, sdt.Parameter("gain", 0, plus_minus=0.1), "may read the result of law at once"),
        (0.05, 0.1 * sdt.UncertainDynamics("error"), "through something uncertain"),
    ],
)
def test_a_direct_term_whose_sample_is_not_known_has_no_cover(delay, gain, cause):
    covers = Covers(loop_of({"law": law(delay=delay), "y": sdt.Transfer(input="law + d", value=gain + 1 / (s + 1))}))
    with pytest.raises(UnsupportedError, match=cause):
        covers.system(Zone((0.0, covers.top), (), *np.ones((4, 1))), "stability")


def test_a_widened_loop_is_the_same_function_on_wider_ranges():
    gain, late = sdt.Parameter("gain", 2, range=(1, 2.5)), sdt.Parameter("late", 0.05, plus_minus=0.01)
    plant = sdt.Transfer(input="law + d", value=(gain + sdt.UncertainDynamics("error")) / (s + 1))
    loop = loop_of({"law": law(value=1 / gain, delay=late), "y": plant})
    wider, case = loop.widened(3.0), {"gain": 3.2, "late": 0.07}
    assert wider.quantities["gain"].range == (-1, 3.5)
    assert wider.samplers[0].delay.interval == pytest.approx((0.05, 0.03))
    assert wider.law.fix(case).nominal.item() == pytest.approx(1 / 3.2)
    found, wanted = (respond(each.plant.fix(case), 0.3j, {"error": size}) for each, size in ((wider, 1), (loop, 3)))
    np.testing.assert_allclose(found, wanted)


@pytest.mark.parametrize(
    ("period", "cause"), [(0.2, "different rates"), (sdt.Parameter("T", 0.1, percent=1), "uncertain")]
)
def test_covers_need_one_known_period(period, cause):
    other = sdt.SampledController(input="law", period=period)
    loop = loop_of({"law": law(), "other": other, "y": sdt.Transfer(input="other + d", value=1 / s)})
    with pytest.raises(UnsupportedError, match=cause):
        Covers(loop)


def test_a_delay_counts_with_its_longest_value():
    assert needs_disc(time_of("t", 39.5, 1.0), 1.0) and not needs_disc(time_of("t", 38.5, 1.0), 1.0)
    around_zero = SimpleNamespace(interval=(0.0, 0.1))
    found = respond(covering_delay(around_zero, 1.0, "t"), 1 / 1j, {"(t)": place_on_arc(0.08, 0.1, 1.0, 1.0)})
    assert found.item() == pytest.approx(np.exp(-0.08j))


def test_a_delay_is_exact_at_the_frequencies_of_a_kept_pair():
    late = sdt.Delay(input="law + d", time=0.3)
    loop = loop_of({"law": law(), "late": late, "y": sdt.Transfer(input="late", value=1 / (s + 1))})
    aliases = 1j * (0.5 + 20 * math.pi * np.array([1, -1]))
    expected = -np.sum(np.exp(-0.3 * aliases) / (aliases + 1) / aliases)
    assert respond(alias_pair(loop, 1, 1.0, 0.0, ()), 1 / 0.5j, {})[0, 0] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(("edge", "levels"), [(11 + 1e-13, [0.0, 1.0]), (9 - 1e-13, [1.0, 0.0])])
def test_an_alias_within_rounding_of_a_higher_step_takes_its_level(edge, levels):
    envelope = Envelope(Weights(np.ones(1), np.ones(1)), np.array([5, edge, math.inf]), np.array(levels))
    assert envelope.alias_terms((0.0, 1.0), 10.0, 1, 0.0)[0].any()


def test_the_sum_over_the_aliases_is_rounded_up():
    envelope = Envelope(Weights(np.ones(1), np.ones(1)), np.array([5, 15, math.inf]), np.array([1.0, 0.0]))
    terms = envelope.alias_terms((0.0, 1.0), 10.0, 1, 0.0)
    assert envelope.alias_sum((0.0, 1.0), 10.0, (), 1) > max(map(math.fsum, terms.T)) * (1 + 1e-12)
