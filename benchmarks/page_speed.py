"""The web page in headless Chromium: moving a unit, and panning a large feeder."""

import shutil
import sys
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from common import print_machine
from multiphase_speed import model_folder

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
import browsing

# From the click to the frame after the new figures; and a request that does no work, as the peer.
MOVE = """async (position) => {
    const { diagram } = await import("./main.js");
    const frame = () => new Promise((go) => requestAnimationFrame(() => setTimeout(go)));
    const table = document.querySelector("#comparison");
    const changed = new Promise((go) => new MutationObserver(go).observe(table, { childList: 1 }));
    const started = performance.now();
    diagram.onChoose(position);
    await changed.then(frame);
    const moved = performance.now();
    await fetch("style.css").then(frame);
    return [moved - started, performance.now() - moved];
}"""
PAN = """async (pixels) => {
    const { diagram } = await import("./main.js");
    const started = performance.now();
    for (let frame = 0; frame < 120; frame++) {
        if (pixels) diagram.pan(pixels, 0);
        await new Promise(requestAnimationFrame);
    }
    return 120e3 / (performance.now() - started);
}"""

if __name__ == "__main__":
    if not browsing.browser_path():
        print("Skipped: no Chromium is on PATH, or named in FEEDERPLAN_BROWSER.")
        raise SystemExit
    print_machine()
    with browsing.server() as address, browsing.chromium() as browser:
        page = browsing.open_page(browser, address)
        page.select_option("#bundled", "zhang118")
        browsing.run(page, units=7)
        moves, bare = zip(*(page.evaluate(MOVE, bus) for bus in range(2, 27)), strict=True)
        print(
            f"Moving a unit on zhang118: median {median(moves):.0f} ms, worst {max(moves):.0f} ms; "
            f"{median(moves) / median(bare):.1f} times a request and a frame that do nothing"
        )
        with TemporaryDirectory() as folder:
            model = shutil.make_archive(f"{folder}/model", "zip", model_folder() / "ieee8500")
            page.set_input_files("#files", model)
            page.wait_for_selector("#read-as:has-text('4,876 buses')")
        panning, idle = (page.evaluate(PAN, pixels) for pixels in (1, 0))
        print(f"Panning the 8500-node feeder: {panning:.0f} frames a second, of {idle:.0f} at rest")
