"""Make the tutorial's pictures again: `make pictures`. It needs Chromium."""

from contextlib import chdir
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image
from playwright.sync_api import sync_playwright

from tests.docs.tutorial import follow
from tests.reports.page.conftest import CHROMIUM
from tests.support import ROOT

FOLDER = ROOT / "docs" / "images" / "tutorial"
WIDTH = 1000


def save(name, png):
    Image.open(BytesIO(png)).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(
        FOLDER / name, optimize=True
    )


def photograph(tab, page, top, bottom):
    """The part of a page that runs from one element to another."""
    tab.goto(page.resolve().as_uri(), timeout=120_000)
    tab.wait_for_selector("body[data-drawn]", timeout=120_000)
    first, last = (tab.locator(each).first.bounding_box() for each in (top, bottom))
    clip = {"x": 0, "y": first["y"], "width": WIDTH, "height": last["y"] + last["height"] - first["y"] + 8}
    return tab.screenshot(clip=clip, full_page=True, timeout=120_000)


def main():
    FOLDER.mkdir(exist_ok=True)
    with TemporaryDirectory() as scratch, chdir(scratch):
        names, outputs = follow()
        for printed, shown in outputs:
            if printed != shown:
                print(f"The page should show:\n{printed}")
        save("month.png", Path("month.png").read_bytes())
        with sync_playwright() as playwright, playwright.chromium.launch(executable_path=CHROMIUM) as browser:
            tab = browser.new_page(viewport={"width": WIDTH, "height": 800})
            save("report.png", photograph(tab, names["before"].report, "#explore", "#interval"))
            save("comparison.png", photograph(tab, names["comparison"].page, "header", "figure"))


if __name__ == "__main__":
    main()
