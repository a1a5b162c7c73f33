"""A write that fails keeps the previous file, and large arrays are written and read in parts."""

import errno
import os
import signal
import threading

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from liouv.results import hdf5
from liouv.results.hdf5 import Group, Pieces, in_memory, open_tree, write_tree
from liouv.runtime.atomic import replacing


def read_tree(path):
    with open_tree(path) as tree:
        return in_memory(tree)


@given(st.lists(st.integers(0, 3000), max_size=6), st.sampled_from(["u2", "i8", "f8", "c16"]))
def test_pieces_are_one_array_in_the_file(tmp_path_factory, sizes, dtype):
    path, whole = tmp_path_factory.mktemp("pieces") / "a.h5", np.arange(sum(sizes))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(hdf5, "_SLICE_BYTES", 4000)
        pieces = Pieces(dtype, len(whole), iter(np.split(whole, np.cumsum(sizes, dtype=int))))
        write_tree(path, Group(inner=Group(values=pieces), square=np.outer(whole[:70], whole[:9])))
    with h5py.File(path) as file:
        assert file["inner/values"].dtype == dtype
        assert np.array_equal(file["inner/values"], whole)
        assert np.array_equal(file["square"], np.outer(whole[:70], whole[:9]))


def test_large_arrays_are_read_lazily_and_checked(tmp_path):
    path, large = tmp_path / "a.h5", np.arange(300_000.0)
    write_tree(path, Group(large=large, small=large[:5], count=np.int64(3), flag=np.True_))
    content = bytearray(path.read_bytes())
    content[content.index(large[200_000:200_002].tobytes())] ^= 1
    path.write_bytes(content)
    with open_tree(path) as tree:
        assert (tree["count"], tree["flag"], len(tree["large"])) == (3, True, 300_000)
        assert tree["large"][10:13].tolist() == [10, 11, 12]
    with pytest.raises(ValueError, match="a.h5 is truncated or damaged"):
        read_tree(path)


def test_a_disk_that_fails_at_any_write_keeps_the_old_file(tmp_path, monkeypatch):
    path, pwrite, drawn = tmp_path / "a.h5", os.pwrite, []
    write_tree(path, Group(old=1))

    def chunks():
        for k in range(4):
            drawn.append(k)
            yield np.arange(700.0)

    def failing(*arguments):
        if next(writes, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return pwrite(*arguments)

    monkeypatch.setattr(os, "pwrite", failing)
    for allowed in range(1000):
        writes, drawn[:] = iter(range(allowed)), []
        try:
            write_tree(
                path, Group(a=Pieces(float, 2800, chunks()), b=Pieces(float, 2800, chunks()))
            )
            break
        except OSError as error:
            assert error.errno == errno.ENOSPC
            assert str(error).startswith(f"cannot write {path}: No space left on device")
        assert read_tree(path) == {"old": 1} and list(tmp_path.iterdir()) == [path]
        assert drawn == [0, 1, 2, 3] * 2
    assert allowed > 8 and read_tree(path)["b"][-1] == 699


def test_ctrl_c_inside_a_write_keeps_the_old_file(tmp_path, monkeypatch):
    path, pwrite, sent = tmp_path / "a.h5", os.pwrite, []
    write_tree(path, Group(old=1))

    def interrupted(*arguments):
        if not sent:
            sent.append(signal.pthread_kill(threading.main_thread().ident, signal.SIGINT))
        return pwrite(*arguments)

    monkeypatch.setattr(os, "pwrite", interrupted)
    before = h5py.h5f.get_obj_count(types=h5py.h5f.OBJ_FILE)
    with pytest.raises(KeyboardInterrupt):
        write_tree(path, Group({str(k): np.arange(9000) for k in range(9)}))
    assert read_tree(path) == {"old": 1} and list(tmp_path.iterdir()) == [path]
    assert h5py.h5f.get_obj_count(types=h5py.h5f.OBJ_FILE) == before


def test_a_real_limit_on_file_size_and_a_write_at_exit(processes, tmp_path):
    code = """
        import atexit, resource, numpy as np
        from liouv.results.hdf5 import Group, write_tree
        tree = Group({str(k): Group(values=np.arange(500 * k)) for k in range(9)})
        for limit in range(0, 150_000, 7001):
            resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
            try:
                write_tree("a.h5", tree)
            except OSError as error:
                print(error)
        atexit.register(write_tree, "b.h5", Group(late=True))
    """
    done = processes.script(code)
    assert done.stdout == "cannot write a.h5: File too large\n" * 22 and done.stderr == ""
    assert read_tree(tmp_path / "b.h5") == {"late": True}


def test_a_name_that_promises_another_format_is_refused(tmp_path):
    for name in ("a.json", "a.CSV", "a.npz", "a.h5.gz"):
        with pytest.raises(ValueError, match="a result is HDF5"):
            write_tree(tmp_path / name, Group())
    for name in ("a.H5", "a.ckpt", "W3.5", "a", "b" * 250):
        write_tree(tmp_path / name, Group())
    (tmp_path / "a").rename(tmp_path / "old.pkl")
    write_tree(tmp_path / "old.pkl", Group(continued=True))
    assert read_tree(tmp_path / "old.pkl") == {"continued": True}


def test_streams_are_added_to_and_files_keep_their_mode(tmp_path, capsys):
    (tmp_path / "link").symlink_to("/dev/stdout")
    for name in ("-", "/dev/stdout", "/dev/fd/1", tmp_path / "link"):
        with replacing(name) as stream:
            stream.write(b"x")
    assert capsys.readouterr().out == "xxxx"
    log = tmp_path / "log"
    log.write_text("earlier ")
    with open(log, "a") as opened, replacing(f"/dev/fd/{opened.fileno()}") as stream:
        stream.write(b"later")
    assert log.read_text() == "earlier later"
    log.chmod(0o600)
    with replacing(log):
        pass
    assert log.stat().st_mode & 0o777 == 0o600
