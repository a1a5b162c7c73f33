"""A page with the source of each example, to which the manual's links to that file lead."""

import re
import shutil
from pathlib import Path
from typing import Any

_LANGUAGES = {".py": "python", ".sh": "bash", ".toml": "toml"}


def _write_pages(app: Any) -> None:
    folder = Path(app.srcdir, "reference")
    folder.mkdir(exist_ok=True)
    for path in Path(app.srcdir).parent.glob("examples/*.*"):
        (folder / f"example_{path.stem}.md").write_text(
            f"---\norphan: true\n---\n\n# {path.name}\n\n"
            f"[Download this example](../../examples/{path.name}).\n\n"
            f"```{_LANGUAGES[path.suffix]}\n{path.read_text()}```\n"
        )
    # The changelog lies beside the README, and its links are written from there.
    changelog = Path(app.srcdir, "..", "CHANGELOG.md").read_text().replace("](docs/", "](../")
    (folder / "changelog.md").write_text(f"---\norphan: true\n---\n\n{changelog}")
    # The sample report is a page of its own, and not a file to download.
    shutil.copy(Path(app.srcdir, "sample_report.html"), app.outdir)


def _lead_links(_app: Any, page: str, source: list[str]) -> None:
    if "/" not in page:
        text = re.sub(r"\]\(\.\./examples/(\w+)\.\w+\)", r"](reference/example_\1.md)", source[0])
        text = text.replace("](../CHANGELOG.md", "](reference/changelog.md")
        source[0] = re.sub(r"\[([^]]+)\]\((sample_report\.html)\)", r'<a href="\2">\1</a>', text)


def setup(app: Any) -> None:
    app.connect("builder-inited", _write_pages)
    app.connect("source-read", _lead_links)
