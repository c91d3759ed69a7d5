"""Run the gallery's examples and redraw its figures: python docs/draw_gallery.py"""

import re
from pathlib import Path

from fracocp import scenarios

HERE = Path(__file__).parent

if __name__ == "__main__":
    for name in re.findall(r"gallery/(\S+)\.png", (HERE / "gallery.md").read_text(encoding="utf-8")):
        scenario, diagram = scenarios.load(name), name.endswith("bifurcation")
        result = scenarios.analyse(scenario) if diagram else scenarios.run(scenario)
        print(name, "trusted" if result.trusted else "NOT TRUSTED")
        result.plot("bifurcation" if diagram else "overlay").savefig(HERE / "gallery" / f"{name}.png", dpi=100)
