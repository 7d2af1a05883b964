"""Each condition of a certificate for a pole region is needed."""

from dataclasses import replace

import pytest

import sdtlib as sdt
from sdtlib.certificate.norms import Norm
from sdtlib.certificate.pieces import Rejected
from sdtlib.certificate.pole_region import Region

LAG = sdt.tf([1], [1, sdt.Parameter("pole", 2, range=(1, 3))])
REGION = Region(decay=0.5, frequency=6)


@pytest.fixture(scope="module")
def certificates():
    """Both sides are reached at the ratio 0.5."""
    return [
        replace(sdt.stability_margin(image).certificates[0], factor=1.0, size=0.6) for image in REGION.images(LAG, 0.6)
    ]


def test_both_sides_prove_the_ratio(certificates):
    assert REGION.check(LAG, certificates) == 0.6
    with pytest.raises(Rejected, match="each side"):
        REGION.check(LAG, certificates[:1])


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"norm": Norm("hinf")}, "not about stability"),
        ({"factor": 0.5}, "not about stability"),
        ({"size": 0.4}, "another"),
    ],
)
def test_a_side_is_rejected_for_its_own_fault(certificates, changes, reason):
    with pytest.raises(Rejected, match=reason):
        REGION.check(LAG, [replace(certificate, **changes) for certificate in certificates])


def test_a_system_with_no_poles_or_with_any_has_no_region(certificates):
    with pytest.raises(sdt.ModelError, match="no poles"):
        REGION.check(sdt.tf(1), certificates)
    with pytest.raises(sdt.ModelError, match="any stable poles"):
        REGION.check(LAG * sdt.UncertainDynamics("delta"), certificates)


@pytest.mark.parametrize("sides", [{"decay": -1}, {"damping": 1}, {"decay": 2, "frequency": 1}, {}])
def test_what_is_no_region_is_refused(sides):
    with pytest.raises(sdt.ModelError, match="pole region"):
        Region(**sides)
