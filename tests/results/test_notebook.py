"""What a notebook shows, in a real kernel."""

import base64
import io
import re
import sys

import pytest
from matplotlib.image import imread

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
        run("import liouv\nH = liouv.models.heisenberg(21, 8, seed=1)")
        run("result = liouv.find_lbit(H, max_basis=30, solver='scipy')")
        yield run
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


@pytest.mark.parametrize("before", ["", "%matplotlib inline"])
def test_a_result_s_figure_is_one_picture(shown, before):
    (output,) = shown(f"{before}\nliouv.plots.result_figure(result)")
    picture = imread(io.BytesIO(base64.b64decode(output["image/png"])))
    assert picture.shape[1] > 600 and picture[..., :3].std() > 0.05


@pytest.mark.parametrize(
    "cell, row",
    [
        ("result", "strings 30"),
        ("liouv.observe(result)", "centre 10"),
        ("liouv.autocorrelation_bound(result)", "site 10"),
        ("liouv.find_lbits(H, [3, 12], max_basis=10, solver='scipy')", "l-bits 2"),
    ],
)
def test_results_are_tables(shown, cell, row):
    (output,) = shown(cell)
    assert output["text/html"].startswith("<table")
    assert f" {row} " in re.sub(r"(<[^>]*>)+", " ", output["text/html"])


def test_a_transition_is_a_table(shown):
    (output,) = shown(
        "import pandas as pd\n"
        "table = pd.DataFrame({'strength': [1, 2], 'sample': 0, 'overlap': 0.5})\n"
        "liouv.statistics.transition_region(table)"
    )
    assert output["text/html"].startswith("<table>") and "too few samples" in output["text/html"]
