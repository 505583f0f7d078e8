import pytest

from bayesfts import InputError
from bayesfts.core.files import atomic


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    target = tmp_path / "result.csv"
    target.write_text("old")

    def interrupted():
        with atomic(target) as scratch:
            scratch.write_text("half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("result.csv", "old")]


def test_a_whole_write_keeps_links_and_permissions(tmp_path):
    target, link = tmp_path / "result.csv", tmp_path / "link.csv"
    target.write_text("old")
    target.chmod(0o600)
    link.symlink_to(target)
    with atomic(link) as scratch:
        scratch.write_text("new")
    assert (link.is_symlink(), target.read_text()) == (True, "new")
    assert target.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    ("name", "message"),
    [(".", "is a folder"), ("a\0b", "Cannot write"), ("no/x", "does not exist")],
)
def test_impossible_places_are_named(tmp_path, name, message):
    with pytest.raises(InputError, match=message), atomic(tmp_path / name):
        pass


def test_a_read_only_file_is_not_replaced(tmp_path, monkeypatch):
    target = tmp_path / "result.csv"
    target.write_text("old")
    monkeypatch.setattr("os.access", lambda path, _: path != target)  # root may write anything
    with pytest.raises(InputError, match="file is read-only"), atomic(target) as scratch:
        scratch.write_text("new")
    assert target.read_text() == "old"
