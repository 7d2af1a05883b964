"""Damaged input raises ModelError and nothing else. FUZZ_ROUNDS=50 makes a longer run."""

import os
import random
import re
from pathlib import Path

import pytest

import sdtlib as sdt
from sdtlib.io.sections import shipped
from sdtlib.lft.parser import parse_expression

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "1"))
ROOT = Path(__file__).parents[2]
WORDS = "0 1 -1 1e308 1e-320 .inf .nan null true s pi k deg kg Hz 0,5 <<: *a &a [] {} [[]] [0,0] eye(3) diag([1]) sin("
PIECES = [*"[]{}():,;-+*/^&*!|>'\"#%@?=. \t\n\x00°²µ\N{MINUS SIGN}", *WORDS.split(), "9" * 400]

pytestmark = pytest.mark.filterwarnings("ignore")


def damaged(text, generator):
    for _ in range(generator.randint(1, 2)):
        lines = generator.random() < 0.25
        parts = text.splitlines(keepends=True) if lines else re.findall(r"[\w.]+|\s+|.", text)
        place, other = generator.randrange(len(parts)), generator.choice(parts)
        piece = other if lines or generator.random() < 0.3 else generator.choice(PIECES)
        parts[place] = generator.choice(["", piece, piece, parts[place] + piece])
        text = "".join(parts) or " "
    return text


def refusals(read, texts):
    count = 0
    for text in texts:
        try:
            read(text)
        except sdt.ModelError:
            count += 1
        except Exception as error:
            error.add_note(f"on this input:\n{text[:3000]}")
            raise
    return count


def test_expressions():
    generator, names = random.Random(0), {"k": sdt.Parameter("k", 2, percent=10), "s": sdt.s}
    names["turn"] = sdt.Parameter("turn", 0, plus_minus=1)
    texts = [damaged("(k^2 + cos(turn + 30 deg)) / (s + sqrt(2) * k) - 1e-3", generator) for _ in range(100 * ROUNDS)]
    assert 0 < refusals(lambda text: sdt.tf(parse_expression(text, names)), texts) < len(texts)


@pytest.mark.parametrize("name", ["starter"])
def test_models(tmp_path, name):
    def read(text):
        (tmp_path / "model.yaml").write_text(text, encoding="utf-8")
        sdt.load(tmp_path / "model.yaml")

    generator, clean = random.Random(1), re.sub(" *#.*", "", shipped("models")[name].read_text(encoding="utf-8"))
    assert refusals(read, [damaged(clean, generator) for _ in range(40 * ROUNDS)]) > 10


@pytest.mark.parametrize("path", ["models/data/boom.f06", "tests/data/nastran/nastran95_boom/boom_n95.out"])
def test_nastran_results(tmp_path, path):
    def read(text):
        (tmp_path / "boom.f06").write_text(text, encoding="utf-8")
        sdt.Nastran(file=tmp_path / "boom.f06", damping=0.01).mechanics()

    generator, clean = random.Random(2), (ROOT / path).read_text(encoding="latin-1")
    texts = [
        damaged(clean, generator)[: generator.choice([None, generator.randrange(len(clean))])]
        for _ in range(20 * ROUNDS)
    ]
    assert refusals(read, texts) > 0
