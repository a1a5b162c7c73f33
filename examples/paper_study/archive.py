"""The small files that outlive the searches."""

from contextlib import ExitStack, suppress
from pathlib import Path

import pandas as pd
from filelock import FileLock

from paper_study import plan
from paper_study.analysis import Figure, Results

_FORMAT = 1
_QUESTIONS = {name: part.question for name, part in plan.parts("full").items()}


class Archive:
    """reproduction.csv, and in the folder reproduction each part's histograms and figures."""

    def __init__(self, root: Path) -> None:
        self.table_path, self.folder = root / "reproduction.csv", root / "reproduction"

    def state(self, part: plan.Part) -> str:
        if self.figure(part.name, "plan").text == part.description:
            return "finished"
        if part.follows is None:
            return "to do"
        if self.state(part.follows) != "finished":
            return f"waits for {part.follows.name}"
        verdict = self.figure(part.follows.name, "verdict").text
        return "not needed" if verdict == "transition" else "to do"

    def finished_parts(self, question: str | None = None) -> list[str]:
        asked = [name for name in _QUESTIONS if question in (None, _QUESTIONS[name])]
        return [name for name in asked if self._path(name, "figures").exists()]

    def add(self, part: plan.Part, results: Results) -> None:
        """The figures come last, because they mark the part as finished."""
        self.folder.mkdir(parents=True, exist_ok=True)
        with ExitStack() as held:
            with suppress(OSError, NotImplementedError):  # some file systems have no locks
                held.enter_context(FileLock(self.folder / ".lock"))  # two commands may end at once
            self._path(part.name, "figures").unlink(missing_ok=True)
            if results.rows is not None:
                self._merge(results.rows)
            for kind in ("histograms", "samples", "figures"):
                if (frame := getattr(results, kind)) is not None:
                    digits = 12 if kind == "samples" else 6  # differences of ceilings are small
                    _write(self._path(part.name, kind), frame.assign(liouv_format=_FORMAT), digits)

    def rows(self, name: str) -> pd.DataFrame:
        return pd.read_csv(self.table_path).query("study == @name")

    def histograms(self, name: str, study: str = "") -> pd.DataFrame:
        """The counts by strength, with the lower edges of the bins as columns.

        They are the part's own, or those of a `study` that it is compared with.
        """
        counts = self._read(name, "histograms")
        counts = counts[counts["study"] == (study or name)].set_index("strength")
        return counts.drop(columns="study").rename(columns=float)

    def figure(
        self, name: str, quantity: str, near: float | None = None, against: str = ""
    ) -> Figure:
        """For the whole part, or at the strength nearest to `near`. Empty if there is none."""
        if not self._path(name, "figures").exists():
            return Figure(quantity)
        rows = self._figures(name).query("quantity == @quantity and against == @against")
        rows = rows[rows["strength"].isna() == (near is None)]
        if rows.empty:
            return Figure(quantity)
        return Figure(**rows.iloc[0 if near is None else (rows["strength"] - near).abs().argmin()])

    def series(self, name: str, quantity: str, against: str = "") -> pd.DataFrame:
        """A quantity's "value" and "error" by strength."""
        rows = self._figures(name).query("quantity == @quantity and against == @against")
        return rows.dropna(subset="strength").set_index("strength")

    def sizes(self, name: str) -> list[int]:
        """The bases in which a part has ceilings."""
        found = self._figures(name)["quantity"].str.extract(r"^ceiling_(\d+)$")[0].dropna()
        return sorted(set(map(int, found)))

    def baselines(self, name: str) -> list[str]:
        return [item for item in self._figures(name)["against"].unique() if item]

    def _figures(self, name: str) -> pd.DataFrame:
        texts = {"text": "string", "against": "string"}
        frame = self._read(name, "figures", [*Figure._fields, "liouv_format"])
        return frame.astype(texts).fillna(dict.fromkeys(texts, ""))

    def _read(self, name: str, kind: str, columns: list[str] | None = None) -> pd.DataFrame:
        try:
            frame = pd.read_csv(path := self._path(name, kind), usecols=columns)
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
        if self.table_path.exists():
            kept = pd.read_csv(self.table_path, dtype=str, keep_default_na=False)
            places = {study: place for place, study in enumerate(kept["study"].unique())}
            rows = pd.concat([kept[~kept["study"].isin(rows["study"])], rows])
            rows = rows.sort_values("study", key=lambda names: names.map(places), kind="stable")
        _write(self.table_path, rows)


def _write(path: Path, frame: pd.DataFrame, digits: int = 6) -> None:
    frame.to_csv(path.with_suffix(".new"), index=False, float_format=f"%.{digits}g")
    path.with_suffix(".new").replace(path)
