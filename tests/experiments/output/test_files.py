from pathlib import Path

import pytest

from distlqr.experiments.output.files import atomic, file_names, write_text


def test_a_failed_write_keeps_the_old_file(tmp_path):
    path = tmp_path / "results.json"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic(path) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_a_replace_that_windows_refuses_is_tried_again_and_never_lost(tmp_path, monkeypatch):
    replace, refusals = Path.replace, [2]

    def reluctant(scratch, target):
        refusals[0] -= 1
        if refusals[0] >= 0 and target.name == "results.json":
            raise PermissionError
        return replace(scratch, target)

    monkeypatch.setattr(Path, "replace", reluctant)
    monkeypatch.setattr("time.sleep", lambda seconds: None)
    write_text(tmp_path / "results.json", "first")
    refusals[0] = 100
    with pytest.raises(PermissionError, match="close what has it open"):
        write_text(tmp_path / "results.json", "second")
    assert sorted(each.read_text() for each in tmp_path.iterdir()) == ["first", "second"]


def test_distinct_names_get_distinct_files_where_case_is_ignored_too():
    texts = ["Mine", "mine", "Critic\u03b1", "Critic\u03b2", "a.b", "a:b", "x" * 100, "x" * 101, ""]
    names = file_names(texts)
    assert len({name.lower() for name in names.values()} - {""}) == len(texts)
    assert names["Mine"] == "Mine"
