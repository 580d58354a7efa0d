"""The report in headless Chromium."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

import preposterior
from decisions import reference_study

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
NAME = "<img src=x onerror=alert(1)>"
# Chromium has a least width for its window, so the page is measured in a frame.
PROBE = """<iframe src="report.html" style="width: {width}px; border: 0" onload="
const page = this.contentDocument, all = selector => [...page.querySelectorAll(selector)];
document.title = JSON.stringify({{
  overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  pictures: all('img').map(each => each.naturalWidth > 0 && each.src.startsWith('data:')),
  widest: Math.max(...all('img').map(each => each.getBoundingClientRect().right)),
  links: all('nav a').map(each => page.querySelector(each.getAttribute('href')).textContent == each.textContent),
  fetched: this.contentWindow.performance.getEntriesByType('resource').length,
  first: all('section:not(.advice) h2').map(each => each.nextElementSibling.tagName),
  text: page.body.innerText,
}})"></iframe>"""


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    content = reference_study("system-additive", starts=1) | {"title": NAME, "system": {"structure": f"big + `{NAME}`"}}
    content["components"][NAME] = content["components"].pop("small")
    for table in content["components"].values():
        table.setdefault("state_cost", 0)
    content["stages"]["alone"] = {"analysis": "decision", "step": 1, "horizon": 6}
    preposterior.run(content, folder)
    return folder


def chromium(profile, *arguments):
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-first-run"]
    options = ["--headless", "--disable-gpu", "--disable-quic", f"--user-data-dir={profile}", *quiet]
    options += ["--no-sandbox"] * (os.geteuid() == 0)
    return subprocess.run(
        [CHROMIUM, *options, *arguments], capture_output=True, text=True, timeout=120, check=True
    ).stdout


@pytest.mark.parametrize("width", [360, 1400])
def test_it_works_offline_wide_and_narrow(width, out, tmp_path):
    (out / "probe.html").write_text(PROBE.format(width=width))
    dom = chromium(tmp_path, "--allow-file-access-from-files", "--dump-dom", (out / "probe.html").as_uri())
    found = json.loads(html.unescape(re.search("<title>(.*?)</title>", dom, re.S)[1]))
    assert (found["overflow"], found["fetched"]) == (0, 0)
    assert found["pictures"] == [True] * len(list((out / "figures").iterdir()))
    assert found["widest"] <= width
    assert found["links"] == [True, True]
    assert found["first"] == ["P", "P"]
    assert found["text"].startswith(NAME)


def test_it_prints(out, tmp_path):
    chromium(tmp_path / "profile", f"--print-to-pdf={tmp_path / 'report.pdf'}", (out / "report.html").as_uri())
    assert 2 <= len(re.findall(rb"/Type\s*/Page\b", (tmp_path / "report.pdf").read_bytes())) <= 20
