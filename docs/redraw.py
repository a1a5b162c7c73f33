"""Redraws every picture of the manual and its sample report, or only those that are named.

An example draws each picture in docs/figures. The study's are drawn from its committed tables.
"""

import argparse
import base64
import io
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).resolve().parent
EXAMPLES = DOCS.parent / "examples"
SAMPLE_STUDY = (
    "sweep heisenberg --shape 101 --strengths 1,2,3,4,5,8,20,50,100 --samples 300 --seed 1 "
    "--max-basis 200 --certify --control free --out chain"
)


def drawing_examples() -> dict[str, Path]:
    """The example that draws each picture that a page shows, by the picture's name."""
    pages = "".join(path.read_text() for path in DOCS.glob("*.md"))
    return {
        name: path
        for path in sorted(EXAMPLES.glob("*.py"))
        for name in re.findall(r'savefig\("(\w+)\.png"', path.read_text())
        if f"(figures/{name}.png)" in pages
    }


def smaller(picture: bytes) -> bytes:
    """With a palette, a plot takes a third of the room in the repository."""
    image, out = Image.open(io.BytesIO(picture)).convert("RGB"), io.BytesIO()
    image.quantize(256, dither=Image.Dither.NONE).save(out, "png", optimize=True)
    return out.getvalue()


def redraw(name: str, folder: Path) -> None:
    def python(*words: object) -> None:
        subprocess.run([sys.executable, *map(str, words)], cwd=folder, check=True)

    def shrink(match: re.Match[bytes]) -> bytes:
        return base64.b64encode(smaller(base64.b64decode(match[0])))

    if name == "report":
        python("-m", "liouv", *SAMPLE_STUDY.split())
        python("-m", "liouv", "report", "chain")
        page = (folder / "chain/report/report.html").read_bytes()
        (DOCS / "sample_report.html").write_bytes(re.sub(rb'(?<=;base64,)[^"]+', shrink, page))
    elif name == "study":
        python(EXAMPLES / "reproduce.py", "--size", "full", "--draw")
        for path in DOCS.glob("reproduction/*.png"):
            path.write_bytes(smaller(path.read_bytes()))
    else:
        python(drawing_examples()[name])
        (DOCS / f"figures/{name}.png").write_bytes(smaller((folder / f"{name}.png").read_bytes()))


def main() -> None:
    names = [*drawing_examples(), "report", "study"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"some of {', '.join(names)}")
    wanted = parser.parse_args().names or names
    if unknown := set(wanted) - set(names):
        parser.error(f"no picture is called {min(unknown)}; choose from {', '.join(names)}")
    for name in wanted:
        print(f"drawing {name}", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            redraw(name, Path(folder))


if __name__ == "__main__":
    main()
