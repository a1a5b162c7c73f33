"""Refusing a file name that promises another format than the one to be written."""

from collections.abc import Sequence
from pathlib import Path

from liouv.runtime.atomic import PathLike

# Other endings, as in "state.ckpt" or "run_W3.5", promise nothing.
_FORMATS = (
    "arrow bson bz2 csv db doc docx eps feather fits gif gz h5 hdf hdf5 htm html ipynb jld jld2 "
    "joblib jpeg jpg json jsonl mat md nc ndjson npy npz ods orc parquet pdf pickle pkl png pq ps "
    "pt py rds sh sqlite svg tab tar tex text tgz tif tiff toml tsv txt xls xlsx xml xz yaml yml "
    "zarr zip zst"
)


def check_suffix(path: PathLike, accepted: Sequence[str], advice: str) -> None:
    """Raise if `path` ends as a known format does, other than the `accepted` ones."""
    suffix = Path(path).suffix.lower()
    if suffix[1:] in _FORMATS.split() and suffix not in accepted:
        raise ValueError(f"cannot write {path} as {suffix}: {advice}")
