"""The time to read a million terms in each format, and a tenth of them."""

import tempfile
import time
from pathlib import Path

from processes import verdict

import liouv


def seconds(operator: liouv.Operator, path: Path) -> float:
    liouv.write_operator(operator, path)
    began = time.perf_counter()
    found = liouv.read_operator(path)
    spent = time.perf_counter() - began
    assert found == operator
    return spent


def main() -> None:
    small, large = (liouv.models.heisenberg(terms // 4, 5, seed=1) for terms in (10**5, 10**6))
    with tempfile.TemporaryDirectory() as folder:
        for suffix in ("txt", "csv", "json", "data"):
            path = Path(folder) / f"h.{suffix}"
            slow, quick = seconds(large, path), seconds(small, path)
            verdict(f".{suffix}: a million terms, seconds", slow, most=10)
            verdict(f".{suffix}: over a tenth of them", slow / quick, most=13)


if __name__ == "__main__":
    main()
