"""Jitter, against simulated motion and closed forms."""

import numpy as np
import pytest
import scipy.signal
import scipy.special

import sdtlib as sdt

MODE = sdt.Parameter("mode", 10, percent=10)
SYSTEM = sdt.tf(
    [[300 / (sdt.s**2 + 4 * sdt.s + MODE**2), 0, 6 / (sdt.s + 20)], [0, 40 / (sdt.s + 5), 8 / (sdt.s + 40)]],
    inputs=["force[0]", "force[1]", "noise"],
)
TONES = [sdt.Tone(8, "force", [1, -1j]), sdt.Tone(8 * 2.371, "force", [2, 0.5])]


@pytest.fixture(scope="module")
def simulated():
    step, frozen = 0.002, SYSTEM.at()
    times = step * np.arange(1_000_000)
    inputs = sum(np.real(np.outer(tone.amplitude, np.exp(1j * tone.frequency * times))) for tone in TONES)
    inputs = np.vstack([inputs, np.random.default_rng(0).normal(size=len(times)) / np.sqrt(step)])
    sampled = scipy.signal.cont2discrete((frozen.A, frozen.B, frozen.C, frozen.D), step)[:4]
    filters = [scipy.signal.ss2tf(*sampled, input=column) for column in range(3)]
    return sum(
        np.array([scipy.signal.lfilter(row, d, u) for row in n]) for (n, d), u in zip(filters, inputs, strict=True)
    )


def test_rms_envelope_and_psf_match_the_simulated_motion(simulated):
    motion = sdt.jitter(SYSTEM, TONES)
    assert motion.rms == pytest.approx(simulated.std(axis=1), rel=0.01)
    assert (np.abs(simulated) > motion.envelope()[:, None]).mean() < 0.003
    psf = motion.psf()
    edges = np.arange(len(psf) + 1) - len(psf) / 2
    histogram = np.histogram2d(simulated[1], simulated[0], [edges, edges])[0] / simulated.shape[1]
    assert psf.sum() == pytest.approx(1)
    assert np.abs(psf - histogram).sum() < 0.04
    assert np.abs(psf - histogram[::-1]).sum() > 0.3


def test_the_psf_of_noise_is_the_gaussian_integral_over_each_pixel():
    psf = sdt.Jitter(np.diag([0.4, 2.0]) ** 2, np.zeros(0), np.zeros((0, 2))).psf(9)
    across, down = (np.diff(scipy.special.ndtr((np.arange(10) - 4.5) / sigma)) for sigma in (0.4, 2.0))
    assert psf == pytest.approx(np.outer(down, across), abs=1e-6)
    wide = sdt.Jitter(np.diag([0.4, 2.0]) ** 2, np.zeros(0), np.zeros((0, 2))).psf(2001)
    assert wide[996:1005, 996:1005] == pytest.approx(psf)


def test_tones_of_one_frequency_keep_their_phases_only_within_a_tone():
    assert sdt.jitter([[1, 1]], [sdt.Tone(3, 0, 2), sdt.Tone(3, 1, -2)]).envelope() == pytest.approx([4])
    assert sdt.jitter([[1, 1]], [sdt.Tone(3, [0, 1], [2, -2])]).envelope() == pytest.approx([0])


@pytest.mark.parametrize("speed", [-50.0, 80.0])
def test_a_wheel_turns_a_sprung_body_in_a_circle(speed):
    spin, imbalance = sdt.Parameter("spin", speed / 2, percent=10), sdt.Parameter("imbalance", 1e-4, percent=20)
    shake = sdt.WheelDisturbance(input="tone", speed=spin, dynamic_imbalance=imbalance)
    blocks = {"body": sdt.RigidBody(mass=1, inertia=[2, 2, 2]), "shake": shake}
    signals = {"body.wrench": "shake", "body.torque": "-50 * body.attitude - 8 * body.angular_rate"}
    model = sdt.Model(blocks, inputs={"tone": 1}, signals=signals)
    excitation = sdt.wheel_excitation(model, "body.attitude[0:2]", {"spin": speed}, scale=1e5)
    radius = 10 * speed**2 / abs(50 - 2 * speed**2 + 8j * speed)
    (x, y), polygon = sdt.jitter(*excitation).phasors[0], sdt.worst_case_jitter(*excitation, directions=2)
    assert (abs(x), y / x) == pytest.approx((radius, -1j * np.sign(speed)))
    assert polygon.lower == pytest.approx([1.2 * radius] * 2)
    assert polygon.upper == pytest.approx(polygon.lower, rel=0.011)


def test_blur_is_the_mean_of_the_shifted_images_and_wiener_undoes_it():
    motion = sdt.Jitter(np.zeros((2, 2)), np.ones(1), np.array([[2.0, 1.5j + 0.5]]))
    y, x = np.mgrid[:48, :64] + 0.5

    def scene(x, y):
        return 2 + np.cos(np.pi * x * 11 / 64) * np.cos(np.pi * y * 5 / 48)

    expected = np.mean([scene(x - right, y - down) for right, down in motion.ellipses(65)[0, 1:]], axis=0)
    assert motion.blur(scene(x, y)) == pytest.approx(expected)
    assert motion.blur(np.dstack([scene(x, y)] * 3))[..., 2] == pytest.approx(expected)
    error = np.abs(motion.restore(expected, 1e-6) - scene(x, y)).max()
    assert error < 0.1 * np.abs(expected - scene(x, y)).max()


def test_the_polygon_holds_every_case_and_is_reached():
    polygon = sdt.worst_case_jitter(SYSTEM, TONES, directions=3)
    normals = np.column_stack([np.cos(polygon.angles), np.sin(polygon.angles)])
    tones = [sdt.Tone(tone.frequency, [0, 1], tone.amplitude) for tone in TONES]
    reached = np.max([sdt.jitter(normals * SYSTEM.substitute(mode=w), tones).envelope() for w in range(9, 12)], axis=0)
    assert polygon.lower == pytest.approx(reached, rel=0.02)
    assert (reached <= polygon.upper).all()
    assert (polygon.upper <= 1.1 * reached).all()
    assert np.abs(polygon.vertices @ normals.T).max(axis=0) == pytest.approx(polygon.upper)
    axes = sdt.plot_jitter(sdt.jitter(SYSTEM, TONES), polygon)
    assert len(axes.get_legend().get_texts()) == 5
    assert sdt.plot_psf(sdt.jitter(SYSTEM, TONES), 7).images[0].get_array().shape == (7, 7)


def test_an_unstable_case_gives_no_polygon():
    lag = 1 / (sdt.s + sdt.Parameter("pole", 1, range=(-1, 2)))
    polygon = sdt.worst_case_jitter([[lag], [lag]])
    assert np.isinf(polygon.upper).all()
    assert polygon.vertices.size == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sdt.jitter(SYSTEM, [sdt.Tone(1, "force")]), r"tones\[0\]: the amplitude must be 2"),
        (lambda: sdt.jitter(SYSTEM, [sdt.Tone(0, 0)]), "above 0"),
        (lambda: sdt.jitter([[1.0]]), "infinite"),
        (lambda: sdt.jitter(SYSTEM * 1e4).psf(), "in pixels"),
        (lambda: sdt.jitter(SYSTEM[0, :]).psf(), "two outputs"),
        (lambda: sdt.jitter(SYSTEM).blur([1, 2]), "an image is"),
    ],
)
def test_refusals_name_the_cause(call, message):
    with pytest.raises(sdt.ModelError, match=message):
        call()
