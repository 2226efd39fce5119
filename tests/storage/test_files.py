"""Where `save` writes."""

import io
import os
import stat

import pytest
from support import dentistry

from statsmodels_lca import LatentClassResults

pytestmark = pytest.mark.skipif(os.name != "posix", reason="pipes, links and modes")


@pytest.fixture(scope="module")
def results():
    return dentistry().fit(n_starts=1)


def test_a_pipe_is_written_to_also_through_a_link(results, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    (link := tmp_path / "link").symlink_to(pipe)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        results.save(link)
        assert LatentClassResults.load(io.BytesIO(reader.read())).llf == results.llf
    assert pipe.is_fifo()


def test_an_open_descriptor_is_written_to(results, tmp_path):
    with open(tmp_path / "redirected", "w+b") as file:
        results.save(f"/dev/fd/{file.fileno()}")
        file.seek(0)
        assert LatentClassResults.load(file).llf == results.llf


def test_a_link_and_a_mode_are_kept(results, tmp_path):
    (link := tmp_path / "link").symlink_to(path := tmp_path / "fit")
    results.save(link)
    path.chmod(0o640)
    results.save(link)
    assert link.is_symlink()
    assert stat.S_IMODE(path.stat().st_mode) == 0o640
    assert LatentClassResults.load(path).llf == results.llf


def test_errors_name_the_path_as_it_was_given(results, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").write_bytes(b"")
    (tmp_path / "folder").mkdir()
    for path in ("absent/fit", "file/fit", "folder", "absent/"):
        with pytest.raises(OSError, match=f"'{path}'$"):
            results.save(path)
    monkeypatch.setattr("os.access", lambda *_: False)  # root may write to anything
    with pytest.raises(PermissionError, match="'file'"):
        results.save("file")
    with pytest.raises(ValueError, match="'file' is damaged"):
        LatentClassResults.load("file")
    assert sorted(os.listdir()) == ["file", "folder"]
