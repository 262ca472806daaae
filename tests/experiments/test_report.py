import csv
import html
import json
import os
import re
import shutil
import subprocess

import pytest
from PIL import Image

from experiments import Experiment, evaluate, write_gif, write_report
from experiments.report import figures, replay
from experiments.report.markup import html_page
from tests.experiments.aftermath import blocked_square, patrolled_chain
from tests.experiments.runs import without_workers

HOSTILE = '=cmd|</script><img src=x onerror="document.title=1">$\\a_&'
DRIVER = """<script>
const box = document.querySelector(".replay"), slider = box.querySelector("input");
const maps = [...box.querySelectorAll(".map")], tip = box.querySelector(".tip");
const faults = () => maps.map((svg) => svg.querySelectorAll("[data-symbol^=fault]").length);
const state = () => [box.querySelector("output").textContent, ...faults()];
const middleOf = (node, { x, y, width, height } = node.getBoundingClientRect()) => [x + width / 2, y + height / 2];
const act = (type, [clientX, clientY]) => maps[0].dispatchEvent(new PointerEvent(type, { clientX, clientY }));
const cross = (index) => middleOf(maps[0].querySelectorAll("[data-symbol^=fault]")[index]);
const gap = () => Math.hypot(cross(0)[0] - cross(1)[0], cross(0)[1] - cross(1)[1]);
const pointAt = (point) => (act("pointermove", point), tip.hidden ? null : tip.textContent);
addEventListener("load", () => {
  const seen = { first: state(), drawn: [...document.images].every((image) => image.naturalWidth > 0) };
  seen.substation = pointAt(middleOf(maps[0].querySelector("[data-symbol=substation]")));
  seen.nothing = pointAt([maps[0].getBoundingClientRect().x + 2, maps[0].getBoundingClientRect().y + 2]);
  const [gapBefore, place] = [gap(), cross(0)];
  act("dblclick", place);
  seen.zoom = Math.round((10 * gap()) / gapBefore) / 10;
  seen.fault = pointAt(place);
  slider.value = slider.max;
  slider.dispatchEvent(new Event("input", { bubbles: true }));
  seen.last = state();
  seen.linked = [...document.querySelectorAll("nav a")].map((link) => document.querySelector(link.hash).textContent);
  document.body.setAttribute("data-seen", JSON.stringify(seen));
});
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
        "network",
    }
    assert r"\$\textbackslash{}a\_\&" in (folder / "report" / "ranking.tex").read_text()
    for path in (*folder.glob("*.csv"), *folder.glob("report/*.csv")):
        assert f"'{HOSTILE}" in {cell for row in csv.reader(path.read_text().splitlines()) for cell in row}
    with Image.open(write_gif(folder, "hold")) as animation:
        assert animation.n_frames == 13
    assert not re.search(r"""(src|href)=["']https?:""", (folder / "report.html").read_text())


def in_chromium(html_text, tmp_path):
    """The page once its scripts have run."""
    if not (browser := os.environ.get("CHROMIUM") or shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    (tmp_path / "page.html").write_text(html_text)
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    return subprocess.run(
        [browser, *flags, (tmp_path / "page.html").as_uri()], capture_output=True, text=True, check=True
    ).stdout


def seen_in(page):
    return json.loads(html.unescape(re.search('data-seen="(.*?)"', page)[1]))


def test_every_column_has_its_unit(folder):
    heads = re.findall("<thead>(.*?)</thead>", (folder / "report.html").read_text())
    units = [re.findall("<td>(.*?)</td>", head) for head in heads]
    assert units[0] == ["", "CU", "CU", "of the seeds", "CU", "ms", "episodes"]
    assert len(units[1]) == heads[1].count("<th>") and all(units[1][1:])
    assert " & CU & CU & of the seeds" in (folder / "report" / "ranking.tex").read_text()


def test_the_page_works_in_chromium(folder, tmp_path):
    page = in_chromium((folder / "report.html").read_text() + DRIVER, tmp_path)
    seen = seen_in(page)
    assert (seen["first"], seen["last"], seen["drawn"]) == (["12:00", 4, 4], ["23:00", 0, 0], True)
    assert re.fullmatch(r"substation \S+ at bus 1: [\d,]+ kW, [\d,]+ kvar", seen["substation"])
    assert re.fullmatch(r"line \d+: \d+ min worked, about \d+ to go", seen["fault"])
    assert (seen["nothing"], seen["zoom"]) == (None, 2)
    assert [title.split(" of ")[0] for title in seen["linked"]] == [HOSTILE, "Scores", "Replay", "Figures"]
    assert "<title>adn-env report</title>" in page and '<img src="x"' not in page
    assert HOSTILE in [html.unescape(option) for option in re.findall("<option.*?>(.*?)</option>", page)]


def test_a_replay_tells_of_sections_roads_buses_and_crews(tmp_path):
    chain, patrolled = patrolled_chain()
    square, blocked = blocked_square(cleared_step=4)
    shown = [(chain, patrolled[1]), (square, blocked[0])]
    boxes = "".join(replay.replay_box(case, {"hold": [snapshot]}) for case, snapshot in shown)
    driver = """<script>
    const [chain, square] = [...document.querySelectorAll("data")].map((node) => JSON.parse(node.textContent));
    const note = (data, point) => noteAt(data, data.episodes[0][0], { zoom: 1, x: 0, y: 0 }, point);
    const [[x, y], [endX, endY]] = chain.paths[3];
    document.body.setAttribute("data-seen", JSON.stringify([
      note(chain, [(2 * x + endX) / 3, (2 * y + endY) / 3]), note(chain, chain.bus_points[4]),
      pathNote(square, square.episodes[0][0], 3), chain.episodes[0][0].marks.at(-1).note,
    ]));
    </script>"""
    page = in_chromium(html_page("test", boxes) + driver, tmp_path)

    line, bus, road, crew = seen_in(page)
    assert re.fullmatch(r"line 3-4 \(3 to 4\): closed, 0 kVA\nsection far is unpatrolled: \d+% chance of damage", line)
    assert re.fullmatch(r"bus 4: dark, 0 of \d+ kW served", bus)
    assert road == "road 0-1\nclosed for 45 min more"
    assert crew == "crew-1: at work on patrol far"
    maps = re.findall('<svg role="img".*?</svg>', page)
    parts = ('data-stroke="damage', 'data-symbol="fault', 'data-symbol="tree"')
    assert [[each.count(part) for part in parts] for each in maps] == [[1, 1, 1], [0, 1, 0]]


def test_a_timeline_tells_patrols_trees_and_waits_from_repairs():
    def legend(case, snapshots):
        (found,) = figures.timeline(case, {"hold": snapshots[1:]}).legends
        return [text.get_text().strip() for text in found.get_texts()]

    assert legend(*patrolled_chain()) == ["repairing", "patrolling", "clearing a tree"]
    assert legend(*blocked_square(cleared_step=2)) == ["repairing", "connected", "waiting"]
