import csv
import html
import os
import re
import shutil
import subprocess

import pytest
from PIL import Image

from experiments import Experiment, evaluate, write_gif, write_report
from tests.experiments.runs import without_workers

HOSTILE = '=cmd|</script><img src=x onerror="document.title=1">$\\a_&'
DRIVER = """<script>
const box = document.querySelector(".replay"), slider = box.querySelector("input");
const faults = () => [...box.querySelectorAll("svg")].map((svg) => svg.querySelectorAll(".fault").length);
const state = () => [box.querySelector("output").textContent, ...faults()];
const drawn = () => [...document.images].every((image) => image.naturalWidth > 0);
const first = state();
slider.value = slider.max;
slider.dispatchEvent(new Event("input", { bubbles: true }));
addEventListener("load", () => document.body.setAttribute("data-seen", JSON.stringify([first, state(), drawn()])));
</script>"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, overrides = tmp_path_factory.mktemp("report") / "run", {"name": HOSTILE, "time.step_min": 60}
    experiment = Experiment.of("ieee33-crews", {HOSTILE: "greedy", "hold": "hold"}, "0-2", overrides=overrides)
    with without_workers():
        evaluate(experiment, folder)
    write_report(folder, export="pdf")
    return folder


def test_exports(folder):
    assert {path.stem for path in folder.glob("report/*.pdf")} == {
        "ranking",
        "restoration",
        "cost-against-time",
        "timeline",
        "state-of-charge",
        "voltages",
    }
    assert r"\$\textbackslash{}a\_\&" in (folder / "report" / "ranking.tex").read_text()
    for path in (*folder.glob("*.csv"), *folder.glob("report/*.csv")):
        assert f"'{HOSTILE}" in {cell for row in csv.reader(path.read_text().splitlines()) for cell in row}
    with Image.open(write_gif(folder, "hold")) as animation:
        assert animation.n_frames == 13
    assert not re.search(r"""(src|href)=["']https?:""", (folder / "report.html").read_text())


def test_the_page_works_in_chromium(folder, tmp_path):
    if not (browser := os.environ.get("CHROMIUM") or shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    (tmp_path / "page.html").write_text((folder / "report.html").read_text() + DRIVER)
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    page = subprocess.run(
        [browser, *flags, (tmp_path / "page.html").as_uri()], capture_output=True, text=True, check=True
    ).stdout
    assert html.unescape(re.search('data-seen="(.*?)"', page)[1]) == '[["12:00",4,4],["23:00",0,0],true]'
    assert "<title>adn-env report</title>" in page and '<img src="x"' not in page
    assert HOSTILE in [html.unescape(option) for option in re.findall("<option.*?>(.*?)</option>", page)]
