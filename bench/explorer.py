"""Times a weight slider in Chromium, from its move to the frame that shows the new answers.

    python bench/explorer.py [--rows 10000000]

The baseline is the page's own least: a request that asks nothing of the rows, and a frame. It needs playwright, and
`chromium` on the path.
"""

from __future__ import annotations

import argparse
import shutil
import statistics
import subprocess
import tempfile
from pathlib import Path

from harness import BINARY, check, exit_if_missed, run
from playwright.sync_api import sync_playwright

TARGET_MS = 50
TARGET_RATIO = 3
MOVES = 60

# A task that is queued from an animation frame runs once that frame has been drawn.
MEASURE = """async (moves) => {
    const frame = () => new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
    const picture = document.getElementById("picture");
    const answered = () => new Promise((done) => new MutationObserver((_, observer) => {
        if (picture.ariaBusy === "false") { observer.disconnect(); done(); }
    }).observe(picture, { attributes: true }));
    const slider = document.getElementById("weight-1");
    const times = { moves: [], empty: [] };
    for (let move = 1; move <= moves; move++) {
        let began = performance.now();
        const answering = answered();
        slider.value = move * 0.05;
        slider.dispatchEvent(new Event("input"));
        await answering;
        await frame();
        times.moves.push(performance.now() - began);
        if (document.getElementById("mistake")) throw new Error("the question was refused");

        began = performance.now();
        await (await fetch("page/datasets")).json();
        await frame();
        times.empty.push(performance.now() - began);
    }
    return times;
}"""


def measure(path: Path) -> dict[str, list[float]]:
    command = [BINARY, "explore", str(path), "--time", "t", "--listen", "127.0.0.1:0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server, sync_playwright() as playwright:
        try:
            assert server.stdout
            address = server.stdout.readline().split()[1]
            page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
            page.goto(f"http://{address}/#score=x1&k=10&back=1000000&slider=x1&slider=x2")
            page.wait_for_selector("#picture[aria-busy=false]")
            times: dict[str, list[float]] = page.evaluate(MEASURE, MOVES)
            return times
        finally:
            server.terminate()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rows", type=int, default=10_000_000)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "ind.parquet")
        run("gen", "ind", "--rows", options.rows, "--output", path)
        times = measure(path)
    move, empty = statistics.median(times["moves"]), statistics.median(times["empty"])
    print(f"A move takes {move:.1f} ms, and the first {times['moves'][0]:.0f} ms; an empty request {empty:.1f} ms")
    check("A move, in ms", move, most=max(TARGET_MS, TARGET_RATIO * empty))
    exit_if_missed()


if __name__ == "__main__":
    main()
