import base64
import os
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import pytest
from harness import flown_once, fly, hil

from hil import load_scenario


@pytest.fixture
def flight():
    return flown_once("actuator", plant__sensors__q__dropout=0.1)


class Tags(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.found = []
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.found.append((tag, dict(attributes)))


def test_the_report_overlays_records_and_keeps_text_as_text(flight):
    hostile = "<img src=x onerror=alert(1)>$_{"
    Path("m.toml").write_text(
        load_scenario("f8").model.text.replace('theta = "deg"', f'theta = "{hostile}"')
    )
    Path(f"{hostile}.toml").write_text(
        'model = "m.toml"\nrun.rate_hz = 100\nplant.initial.alpha = 0.9\ncontroller.order = 1'
    )
    other = fly(f"{hostile}.toml", plot=True).json
    assert hil("report", flight["record"], other["record"], "--out", "r.html").status == 0
    page = Path("r.html").read_text()
    if browser := shutil.which("chromium"):
        offline = (
            "--disable-background-networking",
            "--disable-component-update",
            "--host-resolver-rules=MAP * ~NOTFOUND",
        )
        flags = (
            "--headless",
            "--disable-gpu",
            f"--user-data-dir={Path.cwd()}/profile",
            *offline,
            *["--no-sandbox"] * (os.geteuid() == 0),
        )
        page = subprocess.check_output(
            [browser, *flags, "--dump-dom", Path("r.html").absolute().as_uri()],
            text=True,
            stderr=subprocess.DEVNULL,
        )
    sources = [attributes["src"] for _, attributes in Tags(page).found if "src" in attributes]
    assert [source[:18] for source in sources] == ["data:image/svg+xml"] * 5
    for text in (
        "recovered",
        "diverged",
        "Mode strengths",
        "Stability checks",
        "out of range",
        "&lt;img",
    ):
        assert text in page


def test_any_alphabet_stays_text_and_no_record_is_hidden(flight):
    Path("m.toml").write_text(load_scenario("f8").model.text.replace("theta", "角速度"))
    result = fly(
        "f8", model="m.toml", plant__initial={"alpha": 0.1}, run__duration_s=0.1, plot=True
    )
    assert "Glyph" not in result.stderr
    assert result.stderr.count("no installed font") <= 1
    shutil.copy(result.json["record"], "_old.mcap")
    assert hil("report", "_old.mcap", flight["record"], "--out", "r.html").status == 0
    first = next(
        found["src"] for _, found in Tags(Path("r.html").read_text()).found if "src" in found
    )
    svg = base64.b64decode(first.partition(",")[2]).decode()
    assert ("角速度 (deg)</text>" in svg, "_old</text>" in svg) == (True, True)
