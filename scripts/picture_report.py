"""Remake docs/report.png, the top of the demo's report. It needs Chromium and ChromeDriver."""

import base64
import tempfile
from pathlib import Path

import dlr_opf
from tests.support.browser import chromium, visit

PICTURE = Path(__file__).parents[1] / "docs" / "report.png"
WIDTH_PX = 1088


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, chromium(WIDTH_PX, 1400) as driver:
        visit(driver, dlr_opf.report(dlr_opf.demo(), folder))
        # The finding and the map alone, so that the picture fits a screen.
        driver.execute_script(
            "document.querySelectorAll('nav, #overview, #map h2, figcaption').forEach(each => each.remove())"
        )
        plot = driver.find_element("css selector", "#map .plot").rect
        clip = {"x": 0, "y": 0, "width": WIDTH_PX, "height": plot["y"] + plot["height"] + 12, "scale": 1}
        shot = driver.execute_cdp_cmd("Page.captureScreenshot", {"clip": clip})
    PICTURE.write_bytes(base64.b64decode(shot["data"]))
    print(f"Wrote {PICTURE}")


if __name__ == "__main__":
    main()
