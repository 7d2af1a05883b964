import sdtlib as sdt
from sdtlib.report.tables import conclusion


def test_verify_lists_what_its_proof_leaves_out():
    blocks = {"clip": sdt.Saturation(input="r - y", limit=1), "y": sdt.Transfer(input="clip", value="1/s")}
    peak = sdt.Requirement(norm="hinf", inputs="r", outputs="y", limit=2)
    result = sdt.verify(sdt.Model(blocks, inputs={"r": 1}, requirements={"peak": peak}))
    assert result.met and result.as_json()["left_out"] == {"clip": "the limit"}
    assert conclusion(result).endswith("The proofs leave out the limit of clip.")
