"""The small files that outlive the searches."""

from pathlib import Path

import pandas as pd
from filelock import FileLock

import liouv
from paper_study.analysis import Figure, Results
from paper_study.plan import Part

_FORMAT = 1


class Archive:
    """reproduction.csv, and in the folder reproduction each part's figures and histograms.

    A part is `finished` if its figures come from the same plan. Other figures are passed over.
    """

    def __init__(self, root: Path, parts: dict[str, Part]) -> None:
        self.table_path, self.folder = root / "reproduction.csv", root / "reproduction"
        self.finished: dict[str, Part] = {}
        self._figures: dict[str, pd.DataFrame] = {}
        for part in parts.values():
            if self._path(part.name, "figures").exists():
                self._load(part)

    def add(self, part: Part, results: Results) -> None:
        """The figures come last, because they mark the part as finished."""
        self.folder.mkdir(parents=True, exist_ok=True)
        self._path(part.name, "figures").unlink(missing_ok=True)
        if results.rows is not None:
            self._merge(results.rows)
        origin = [Figure("plan", text=part.description), Figure("liouv", text=liouv.__version__)]
        for kind, frame, digits in (
            ("histograms", results.histograms, 6),
            ("samples", results.samples, 12),  # differences of ceilings are small
            ("figures", pd.DataFrame(origin + results.figures), 6),
        ):
            if frame is not None:
                _write(self._path(part.name, kind), frame.assign(liouv_format=_FORMAT), digits)
        self._load(part)

    def figure(
        self, name: str, quantity: str, near: float | None = None, against: str = ""
    ) -> Figure:
        """For the whole part, or at the strength nearest to `near`. Empty if there is none."""
        rows = self._rows(name, quantity, against)
        rows = rows[rows["strength"].isna() == (near is None)]
        if rows.empty:
            return Figure(quantity)
        return Figure(**rows.iloc[0 if near is None else (rows["strength"] - near).abs().argmin()])

    def series(self, name: str, quantity: str, against: str = "") -> pd.DataFrame:
        """A quantity's "value" and "error" by strength."""
        return self._rows(name, quantity, against).dropna(subset="strength").set_index("strength")

    def histograms(self, name: str, study: str) -> pd.DataFrame:
        """The counts of one of a part's studies by strength, with the bins' lower edges on top."""
        counts = self._read(name, "histograms")
        counts = counts[counts["study"] == study].set_index("strength")
        return counts.drop(columns="study").rename(columns=float)

    def _rows(self, name: str, quantity: str, against: str) -> pd.DataFrame:
        rows = self._figures[name]
        return rows[(rows["quantity"] == quantity) & (rows["against"] == against)]

    def _load(self, part: Part) -> None:
        frame = self._read(part.name, "figures", [*Figure._fields, "liouv_format"])
        self._figures[part.name] = frame.fillna({"text": "", "against": ""})
        if self.figure(part.name, "plan").text == part.description:
            self.finished[part.name] = part

    def _read(self, name: str, kind: str, columns: list[str] | None = None) -> pd.DataFrame:
        path = self._path(name, kind)
        try:
            frame = pd.read_csv(path, usecols=columns, dtype={"text": str, "against": str})
        except ValueError:  # empty, ragged, short of a column, or saved in another encoding
            frame = pd.DataFrame()
        if "liouv_format" not in frame or set(frame.pop("liouv_format")) != {_FORMAT}:
            raise ValueError(f"{path} is no UTF-8 table of format {_FORMAT}; restore or remove it")
        return frame

    def _path(self, name: str, kind: str) -> Path:
        return self.folder / f"{name}_{kind}.csv"

    def _merge(self, rows: pd.DataFrame) -> None:
        """The other studies' rows pass through as text, so that no digit of theirs changes."""
        rows = rows.map(lambda x: f"{x:.4g}".replace("nan", "") if isinstance(x, float) else x)
        with FileLock(self.folder / ".lock"):  # two commands may end at once
            if self.table_path.exists():
                kept = pd.read_csv(self.table_path, dtype=str, keep_default_na=False)
                rows = pd.concat([kept[~kept["study"].isin(rows["study"])], rows])
            _write(self.table_path, rows)


def _write(path: Path, frame: pd.DataFrame, digits: int = 6) -> None:
    frame.to_csv(path.with_suffix(".new"), index=False, float_format=f"%.{digits}g")
    path.with_suffix(".new").replace(path)
