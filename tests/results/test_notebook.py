"""What a notebook shows, in a real kernel."""

import base64
import io
import re
import sys

import pandas as pd
import pytest
from matplotlib.image import imread

import liouv

H = liouv.models.heisenberg(21, 8, seed=1)

jupyter_client = pytest.importorskip("jupyter_client")
pytest.importorskip("ipykernel")


@pytest.fixture(scope="module")
def shown(tmp_path_factory):
    """Runs a cell, and returns what it displays, by media type."""
    folder = tmp_path_factory.mktemp("kernel")
    manager = jupyter_client.KernelManager(transport="ipc", ip=str(folder / "k"))
    launcher = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    manager.kernel_spec.argv = launcher
    manager.start_kernel(cwd=folder)
    client = manager.client()
    client.start_channels()

    def run(cell):
        messages = []
        reply = client.execute_interactive(cell, timeout=300, output_hook=messages.append)
        assert reply["content"]["status"] == "ok", reply["content"]
        return [item["content"]["data"] for item in messages if "data" in item["content"]]

    try:
        client.wait_for_ready(timeout=120)
        liouv.certify(H, time=1, max_basis=9).save(folder / "found.h5")
        run("import liouv\nresult = liouv.load('found.h5')")
        yield run
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


@pytest.mark.parametrize("before", ["", "%matplotlib inline"])
def test_a_result_s_figure_is_one_picture(shown, before):
    (output,) = shown(f"{before}\nliouv.plots.result_figure(result)")
    picture = imread(io.BytesIO(base64.b64decode(output["image/png"])))
    assert picture.shape[1] > 500 and picture[..., :3].std() > 0.05


def test_a_result_is_a_table(shown):
    (output,) = shown("result")
    assert output["text/html"].startswith("<table")


def test_every_figure_of_a_summary_says_what_it_means():
    result, few = liouv.find_lbit(H, max_basis=30), {"strength": [1, 2], "sample": 0, "overlap": 1}
    summaries = {
        "strings 30": result,
        "centre 10": liouv.observe(result),
        "site 10": liouv.autocorrelation_bound(result),
        "l-bits 2": liouv.find_lbits(H, [3, 12], max_basis=10),
        "a squared norm": liouv.slow_operators(H, max_basis=10),
        "too few samples": liouv.statistics.transition_region(pd.DataFrame(few)),
    }
    for row, summary in summaries.items():
        assert row in re.sub(r"(<[^>]*>)+", " ", summary._repr_html_())
        assert all(len(row) == 3 or " " in row[1] for row in summary.rows())
