"""The report and the drawings, as Chromium lays them out."""

import hashlib
import itertools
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
    assert [title.partition(" (")[0] for title in page.locator("h2").all_inner_texts()] == [
        *("Requirements", "Diagram", "Mass properties", "Flexible modes", "LFT of the structure"),
        *("Tunables", "Worst cases", "Plots", "Record"),
    ]
    content = page.inner_text("body")
    assert all(part in content for part in (NAME, "kg m^2", "seed\t7", hashlib.sha256(file.read_bytes()).hexdigest()))
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 5
    assert page.evaluate("document.documentElement.scrollWidth <= window.innerWidth")
    assert page.pdf(format="A4").startswith(b"%PDF")
    assert ElementTree.fromstring(sdt.draw(sdt.load(file)).svg)[0].text == TITLE
