import re

import pytest

import liouv


def test_a_report_of_two_unlike_studies(command, tmp_path):
    def model(strength, rng):
        if strength == 5:
            raise ValueError("<script>alert(1)</script>")
        return {"Z0": strength, "X0 X1": rng.random(), "Z1": 1}

    quiet = {"progress": False, "max_basis": 60}
    liouv.sweep(liouv.models.Model("heisenberg", (5, 5, 5)), [8, 20, 60], 3, "<b>$x_", **quiet)
    liouv.sweep(model, [0, 5], 1, "tiny", site=0, **quiet)
    command("report <b>$x_ tiny --out both")
    page = (tmp_path / "both" / "report.html").read_text()
    assert page.index("Summary") < page.index("<img") and "no transition" in page
    assert "1 finished, 1 failed" in page and "&lt;script&gt;" in page
    assert "<script" not in page and "<b>" not in page
    names = re.findall(r'<h2 id="(\w+)"', page)
    assert len(names) == page.count('src="data:image/png') == page.count("src=") == 20
    for name in names:
        assert (tmp_path / "both" / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert (tmp_path / "both" / f"{name}.png").read_bytes().startswith(b"\x89PNG")


def test_there_is_no_report_of_nothing(tmp_path):
    with pytest.raises(FileNotFoundError, match="not a study"):
        liouv.write_report(tmp_path)
    liouv.sweep(lambda strength, rng: {}, [1], 1, tmp_path, progress=False)
    with pytest.raises(
        ValueError, match="no finished search: ValueError: the Hamiltonian is empty"
    ):
        liouv.write_report(tmp_path)
