"""The report and the drawings, as Chromium lays them out."""

import hashlib
import itertools
import json
import math
import re
import shutil
from xml.etree import ElementTree

import pytest
from playwright.sync_api import sync_playwright

import sdtlib as sdt
from sdtlib.io.sections import shipped

TITLE = '</title><script>document.title = "ran"</script><b>$x^{$ & ]]>'
NAME = "<img src=x onerror=alert(1)>$\\frac$"
MEASURE = """selector => [...document.querySelectorAll(selector)].map(element => {
    const box = element.getBoundingClientRect();
    return [box.left, box.top, box.right, box.bottom, element.textContent];
})"""

pytestmark = pytest.mark.filterwarnings("ignore::sdtlib.ModelWarning")


@pytest.fixture(scope="module")
def page():
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=["--disable-gpu", "--disable-quic"])
        yield browser.new_page(viewport={"width": 1100, "height": 800})
        browser.close()


def overlaps(boxes, slack=0.6):
    return [
        (a[4], b[4])
        for a, b in itertools.combinations(boxes, 2)
        if min(a[2], b[2]) - max(a[0], b[0]) > slack and min(a[3], b[3]) - max(a[1], b[1]) > slack
    ]


@pytest.mark.parametrize("name", shipped("models"))
def test_no_label_overlaps_another_or_leaves_its_box(page, name):
    model = sdt.load(name)
    for inside in ["", *(path for path, block in model.blocks.items() if isinstance(block, sdt.Subsystem))]:
        page.set_content(sdt.draw(model, inside).svg.replace("max-width:100%", ""))
        labels, boxes = page.evaluate(MEASURE, "text"), page.evaluate(MEASURE, "g rect:last-of-type")
        assert {*(model.blocks[inside] if inside else model).blocks} <= {label[4] for label in labels}
        assert overlaps(labels) == overlaps(boxes) == []
        for label in page.evaluate(MEASURE, "g text"):
            assert any(b[0] < label[0] and b[1] < label[1] and b[2] > label[2] and b[3] > label[3] for b in boxes)


def test_the_report_is_whole_ordered_printable_and_shows_names_as_text(page, tmp_path, command):
    text = shipped("models")["starter"].read_text().partition("  # Within those")[0]
    text = text.replace("My satellite", f"'{TITLE}'").replace("  margin:", f"  '{NAME}':")
    (file := tmp_path / "model.yaml").write_text(text)
    options = "--tolerance", 0.2, "--workers", 1, "--seed", 7, "--out", tmp_path
    assert command("run", file, *options)[0] == 0
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((tmp_path / "report.html").as_uri())

    assert [url for url in requests if not url.startswith("data:")] == [(tmp_path / "report.html").as_uri()]
    assert page.title() == page.inner_text("h1") == TITLE
    assert page.locator("script, b, img:not([src^='data:'])").count() == 0
    assert page.inner_text("#conclusion").startswith("Stability and every limit are proven")
    assert page.locator("h2").all_inner_texts() == [
        *("Compliance", "Requirements", "Parameters", "Worst cases", "Plots", "Model", "Record", "Signatures")
    ]
    content = page.inner_text("body")
    assert all(part in content for part in (NAME, "kg m^2", "seed\t7", hashlib.sha256(file.read_bytes()).hexdigest()))
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 5
    assert page.evaluate("document.documentElement.scrollWidth <= window.innerWidth")
    assert page.pdf(format="A4").startswith(b"%PDF")
    assert ElementTree.fromstring(sdt.draw(sdt.load(file)).svg)[0].text == TITLE


REVIEW = """\
format: 1
parameters:
  inertia: {nominal: 20 kg m^2, percent: 20}
  corner: {nominal: 1 Hz, percent: 30}
inputs: {r: 2, noise: 2}
blocks:
  law: {type: transfer, input: r - angle - 1e-6 * noise, value: [(12*s + 2) / (0.1*s + 1), (20*s + 2) / (0.1*s + 1)]}
  angle: {type: transfer, input: law, value: corner / (s + corner) / (inertia * s^2)}
requirements:
  '<i>phase': {margin: phase, at: law, limit: 45 deg}
  ape: {pointing: ape, confidence: 99.7 %, from: noise, to: angle, output_scale: 2 arcsec, limit: 1}
  settling: {response: settling, from: r, to: angle, limit: 1 min, samples: {probability: 80 %, confidence: 80 %}}
configurations:
  full: {}
  slow:
    parameters: {corner: {nominal: 0.2 Hz}}
    requirements: {settling: null, ape: null}
"""


def rows(page, selector):
    return [row.split("\t") for row in page.locator(f"{selector} tbody tr").all_inner_texts()]


def test_a_review_has_its_matrix_ranges_margins_and_drivers_on_screen_and_on_paper(page, tmp_path, command):
    (file := tmp_path / "model.yaml").write_text(REVIEW)
    assert command("verify", file, "--tolerance", 0.5, "--workers", 1, "--out", tmp_path)[0] == 1
    page.goto((tmp_path / "report.html").as_uri())
    found = json.loads((tmp_path / "result.json").read_text())["requirements"]

    phase, ape, settling = rows(page, "#compliance")
    assert phase[:2] == ["<i>phase", "\N{GREATER-THAN OR EQUAL TO} 45 deg"]
    statuses = [cell.partition("\n")[0] for row in (phase, ape, settling) for cell in row[2:]]
    assert statuses == ["met", "violated", "met", "not required", "met by samples", "not required"]
    worst, proven = map(float, re.findall(r"([\d.]+) deg", phase[2]))
    exact = [math.degrees(found["full/<i>phase"][key]) for key in ("lower", "upper")]
    assert exact[0] - 0.01 <= proven <= exact[0] <= exact[1] <= worst <= exact[1] + 0.01
    assert (ape[1][2:], settling[1][2:], settling[2].endswith("not proven")) == ("2 arcsec", "1 min", True)
    colours = page.evaluate("[...document.querySelectorAll('#compliance span')].map(e => getComputedStyle(e).color)")
    assert len(set(colours)) == 3

    said = page.inner_text("#requirements")
    assert all(part in said for part in ("least phase lag or lead at law", "slow: violated. A case breaks the limit"))
    assert "Only stability is proven. The limit is not: 8 random cases" in said
    assert rows(page, "#parameters")[:3] == [
        ["inertia", "20 kg m^2", "16 kg m^2 to 24 kg m^2", "all"],
        ["corner", "1 Hz", "0.7 Hz to 1.3 Hz", "full"],
        ["corner", "0.2 Hz", "0.14 Hz to 0.26 Hz", "slow"],
    ]
    margins = rows(page, "#margins")
    assert [row[0] for row in margins] == ["law[0]", "", "law[1]", ""] * 2
    assert min(float(row[4].split()[0]) for row in margins[:4]) == pytest.approx(exact[1], abs=0.01)
    assert page.evaluate("[...document.querySelectorAll('#margins img')].map(e => e.naturalWidth > 0)") == [True] * 2
    assert "corner = 0.14 Hz; if nominal," in page.inner_text("#worst-cases")
    assert all(page.locator(link).count() == 1 for link in page.evaluate("[...document.links].map(link => link.hash)"))
    assert page.locator("i").count() == 0

    page.emulate_media(media="print")
    page.set_viewport_size({"width": 672, "height": 1000})  # A4, less its margins.
    try:
        assert max(box[2] for box in page.evaluate(MEASURE, "table, img, svg, code")) <= 673
        assert 3 <= len(re.findall(rb"/Type\s*/Page\b", page.pdf(format="A4"))) <= 8
    finally:
        page.emulate_media(media="screen")
        page.set_viewport_size({"width": 1100, "height": 800})
