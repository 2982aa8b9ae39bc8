import pytest

import fo_pipeline as fo
from fo_pipeline import storage


def test_a_folder_is_the_same_place_from_anywhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert storage.normalized("a b/") == storage.normalized((tmp_path / "a b").as_uri()) == str(tmp_path / "a b")


@pytest.mark.parametrize("url", ["s3://KEY:SECRET@bucket/a", "s3://KEY:SE/SECRET@bucket", "https://host/a?key=SECRET"])
def test_credentials_in_a_url_are_refused_and_not_repeated(url):
    with pytest.raises(fo.InputError, match="credentials") as refusal:
        storage.normalized(url)
    assert "SECRET@" not in str(refusal.value)
    assert "=SECRET" not in str(refusal.value)


@pytest.mark.parametrize("url", ["", "gs://bucket/a", "s3://"])
def test_other_urls_are_refused(url):
    with pytest.raises(fo.InputError, match="s3://bucket/key"):
        storage.normalized(url)


def test_a_fault_of_the_disk_names_the_place(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(storage.StorageError, match="file/below"):
        storage.write_bytes(tmp_path / "file/below", b"")


def test_s3_is_found_through_the_environment(s3, s3_server):
    storage.write_bytes(storage.join(s3, "a"), b"one")
    files, path = storage.filesystem(s3)
    assert files.cat_file(f"{path}/a") == b"one"
    assert storage.object_store_options(s3)["aws_endpoint_url"] == s3_server.endpoint
