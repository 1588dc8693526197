"""Draws the output of `durtop-bench paper`: python bench/plot_paper.py SWEEPS.csv FOLDER. It needs matplotlib."""

import csv
import sys
from pathlib import Path

import matplotlib.pyplot as plt

SWEEPS = {"k": "k", "window": "window, % of rows", "interval": "interval, % of rows", "d": "columns"}
ALGORITHMS = ["t-base", "t-hop", "s-base", "s-band", "s-hop", "auto"]


def draw(rows: list[dict[str, str]], measure: str, label: str, path: Path) -> None:
    sources = [data for data in ("IND", "NBA", "KDD") if any(row["data"] == data for row in rows)]
    grid = [[(data, sweep) for sweep in SWEEPS] for data in sources] + [[("IND", "n"), ("ANTI", "n")]]
    figure, axes = plt.subplots(len(grid), len(SWEEPS), figsize=(12, 2.5 * len(grid)), layout="constrained")
    for panels, line in zip(grid, axes, strict=True):
        for (data, sweep), panel in zip(panels, line, strict=False):
            for algorithm in ALGORITHMS:
                own = [row for row in rows if (row["data"], row["sweep"], row["algorithm"]) == (data, sweep, algorithm)]
                points = [(float(row["value"]), float(row[measure])) for row in own if float(row[measure]) > 0]
                color = "black" if algorithm == "auto" else f"C{ALGORITHMS.index(algorithm)}"
                panel.plot([x for x, _ in points], [y for _, y in points], ".-", color=color, label=algorithm)
            panel.set(title=data, xlabel=SWEEPS.get(sweep, "million rows"), yscale="log")
            panel.grid(alpha=0.3)
        line[0].set_ylabel(label)
    for spare in axes[-1][2:]:
        spare.axis("off")
    axes[-1][2].legend(*axes[0][0].get_legend_handles_labels(), loc="center", frameon=False)
    figure.savefig(path, dpi=80)


def main() -> None:
    rows, folder = list(csv.DictReader(Path(sys.argv[1]).read_text().splitlines())), Path(sys.argv[2])
    draw(rows, "ms", "median ms", folder / "sweeps-time.png")
    draw(rows, "top_k_calls", "top-k calls", folder / "sweeps-calls.png")


if __name__ == "__main__":
    main()
