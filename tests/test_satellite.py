"""The benchmark of arXiv:2303.15872, against its published figures and an independent formulation."""

import json

import numpy as np
import pytest
import satellite_reference as reference
from pytest import approx

import sdtlib as sdt


def test_repetitions(satellite):
    expected = {"hub_mass": 3, "Jxx": 1, "Jyy": 1, "Jzz": 1, "w1": 4, "w2": 4, "w3": 4, "theta": 16}
    assert satellite.structure().repetitions == expected
    assert all(satellite.requirement_system(name).repetitions == expected for name in satellite.requirements)


def test_inertia_gives_the_published_initial_gains(satellite):
    inertia = satellite.mass_properties().inertia_about([0.35, 1.5, 0.5])
    assert np.diag(inertia) == approx([767.8814, 766.2364, 115.0750], abs=5e-5)
    gains = sdt.pd_gains(inertia, disturbance=[0.03, 0.01, 0.02], pointing=np.radians([0.004, 0.004, 0.02]))
    for prefix, values in {"Kp": gains.proportional, "Kv": gains.derivative, "wc": gains.cutoff}.items():
        assert values == approx([satellite.tunables[f"{prefix}_{axis}"].initial for axis in "xyz"], abs=5e-5)


def test_the_mode_that_the_hub_cannot_see_is_kept(satellite):
    assert satellite.structure().nstates == 12
    assert satellite.structure().minimal().nstates == 10
    assert (satellite.modes()[2].frequency, satellite.modes()[2].damping) == approx((19.3, 0.005))


@pytest.mark.parametrize("name", ["margin", "pointing", "noise"])
def test_loop_matches_the_independent_formulation(satellite, published_gains, name):
    random = np.random.default_rng(1)
    system = satellite.requirement_system(name)
    frequencies = np.geomspace(0.01, 1000, 30)
    for theta in (-np.pi, 1.0, np.pi / 2):
        values = {n: random.uniform(*p.range) for n, p in satellite.parameters.items()} | {"theta": theta}
        expected = reference.responses(values | published_gains, frequencies)[name]
        found = system.at(**values, **published_gains)(1j * frequencies).transpose(2, 0, 1) * (
            -1 if name == "noise" else 1
        )
        assert np.abs(found - expected).max() < 1e-8 * np.abs(expected).max()


def test_published_gains_at_published_cases(satellite, published_gains):
    margin = satellite.requirement_system("margin").substitute(**published_gains)
    nominal = sdt.hinf_norm(margin)
    assert (nominal.lower, nominal.upper) == approx((1.458673, 1.458673), abs=2e-6)
    assert nominal.frequency == approx(1.759, abs=1e-3)
    shared = {"Jxx": 60, "w1": 6.72, "w3": 42.48, "theta": np.radians(-15)}
    first = margin.at(hub_mass=814.99, Jyy=32.82, Jzz=64, w2=15.877, **shared)
    second = margin.at(hub_mass=800, Jyy=32, Jzz=67.22, w2=22.383, **shared)
    assert [sdt.hinf_norm(first).lower, sdt.hinf_norm(second).lower] == approx([1.50031, 1.50047], abs=6e-6)
    noise = sdt.h2_norm(satellite.requirement_system("noise").substitute(**published_gains))
    assert noise.lower == noise.upper == approx(0.12211, abs=5e-6)


def test_verify_finds_both_violations_of_the_published_gains(command, published_gains, tmp_path):
    gains = [f"--set={name}={value}" for name, value in published_gains.items()]
    status, output, _ = command("verify", "flexible_satellite", *gains, "--json", "--workers=1", "--out", tmp_path)
    margin, pointing, noise = (json.loads(output)["requirements"][name] for name in ("margin", "pointing", "noise"))
    assert status == 1
    assert (margin["status"], pointing["status"], noise["status"]) == ("violated", "violated", "objective")
    assert (margin["lower"], pointing["lower"]) == approx((1.500495, 1.000007), abs=6e-7)
    assert (margin["frequency"], pointing["frequency"]) == approx((11.7148, 0.208), abs=1e-3)
    for name, found in {"margin": margin, "pointing": pointing}.items():
        assert found["lower"] < found["upper"] <= 1.01 * found["lower"]
        assert reference.gain(name, found["worst"] | published_gains, found["frequency"]) == approx(found["lower"])
    assert np.degrees(margin["worst"]["theta"]) % 180 == approx(180 - 14.1, abs=0.1)
    assert np.degrees(pointing["worst"]["theta"]) % 180 == approx(90.3, abs=0.1)
    assert [margin["worst"][name] for name in ("hub_mass", "w1", "w2", "w3")] == approx([800, 6.72, 23.16, 42.48])
    assert 0.12226 <= noise["lower"] == approx(reference.noise(noise["worst"] | published_gains), rel=1e-5)
    assert noise["lower"] < noise["upper"] <= 1.05 * 0.12226
    status, output, _ = command("check", "flexible_satellite", tmp_path, "--json")
    assert (status, json.loads(output)["bounds"]["margin"]) == (0, margin["upper"])


@pytest.mark.parametrize(("name", "peak", "frequency"), [("margin", 1.652605, 11.4714), ("pointing", 1.014839, 0.2837)])
def test_worst_cases_of_the_initial_gains(satellite, name, peak, frequency):
    found = sdt.worst_case_gain(satellite.requirement_system(name), tolerance=0.2)
    assert found.lower == approx(peak, abs=1e-6)
    assert found.frequency == approx(frequency, abs=2e-4)
    assert found.upper <= 1.2 * found.lower


def test_the_main_job(command, satellite, tmp_path):
    status, output, _ = command("run", "flexible_satellite", "--json", "--workers=1", "--out", tmp_path)
    result = json.loads(output)
    margin, pointing, noise = (result["requirements"][name] for name in ("margin", "pointing", "noise"))
    assert status == 0
    assert margin["status"] == pointing["status"] == "met"
    assert margin["upper"] <= 1.5
    assert pointing["upper"] <= 1
    assert noise["lower"] <= 0.1225
    assert sdt.load_values(satellite, tmp_path / "result.json") == result["values"]
    random = np.random.default_rng(0)
    frequencies = np.r_[np.geomspace(0.01, 100, 300), np.linspace(11, 12.5, 100)]
    for _ in range(100):
        corner = {name: random.choice(parameter.range) for name, parameter in satellite.parameters.items()}
        values = corner | {"theta": random.uniform(-np.pi, np.pi)} | result["values"]
        assert reference.gain("margin", values, frequencies).max() <= 1.5
        assert reference.gain("pointing", values, frequencies).max() <= 1
