import os
from pathlib import Path

import pytest

import fo_pipeline as fo
from fo_pipeline import storage
from fo_pipeline.archive import write_recording
from fo_pipeline.results.reviews import mark
from tests.support.exports import sample
from tests.support.gateway import gateway, private_authority
from tests.support.results import audit, event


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


@pytest.fixture
def flushed(monkeypatch):
    """By inode: a file's size, or the names in a folder, when it was last flushed."""
    seen, fsync = {}, os.fsync

    def note(descriptor):
        fsync(descriptor)
        seen[os.fstat(descriptor).st_ino] = state_of(Path(f"/proc/self/fd/{descriptor}"))

    monkeypatch.setattr(os, "fsync", note)
    return seen


def state_of(path):
    return {each.name for each in path.iterdir()} - {"lock"} if path.is_dir() else path.stat().st_size


def test_a_file_is_on_the_disk_before_it_takes_the_place_of_another(tmp_path, flushed, monkeypatch):
    replace, sizes = Path.replace, []
    monkeypatch.setattr(Path, "replace", lambda a, b: (sizes.append(flushed.get(a.stat().st_ino)), replace(a, b)))
    storage.write_bytes(tmp_path / "a", b"one")
    assert sizes == [3]


def test_all_that_was_acknowledged_would_outlast_a_power_cut(tmp_path, flushed):
    write_recording(tmp_path / "new/archive", sample())
    audit(tmp_path / "new/results", 0, 24, [event(1)])
    mark(tmp_path / "new/results", event(1).event_id, "confirmed")
    paths = [path for path in (tmp_path, *tmp_path.rglob("*")) if path.name != "lock"]
    assert [path for path in paths if flushed.get(path.stat().st_ino) != state_of(path)] == []


@pytest.mark.parametrize(
    ("variables", "address", "region"),
    [
        ({"AWS_REGION": "eu-north-1"}, "https://grid.s3.eu-north-1.amazonaws.com", "eu-north-1"),
        ({"AWS_USE_FIPS_ENDPOINT": "true"}, "https://grid.s3-fips.us-east-2.amazonaws.com", "us-east-2"),
        (
            {"AWS_ENDPOINT_URL_S3": (private := "https://bucket.vpce-1a.s3.us-east-2.vpce.amazonaws.com")},
            private,
            "us-east-2",
        ),
    ],
)
def test_delta_lake_is_sent_where_botocore_would_go(monkeypatch, variables, address, region):
    """Only the options are made: nothing is sent."""
    for name, _ in storage.aws_environment():
        monkeypatch.delenv(name)
    usual = {"AWS_ACCESS_KEY_ID": "key", "AWS_SECRET_ACCESS_KEY": "secret", "AWS_DEFAULT_REGION": "us-east-2"}
    for name, value in (usual | {"AWS_EC2_METADATA_DISABLED": "true"} | variables).items():
        monkeypatch.setenv(name, value)
    options = storage.object_store_options("s3://grid/results")
    assert (options["aws_endpoint_url"], options["aws_region"]) == (address, region)
    assert options["aws_virtual_hosted_style_request"] == str("//grid." in address).lower()


def test_results_are_read_from_a_server_that_a_private_authority_vouches_for(s3, s3_server, tmp_path, monkeypatch):
    audit(s3, 0, 24, [event(1)])
    (other, _), (authority, certificate) = private_authority("other"), private_authority("ours")
    (tmp_path / "bundle.pem").write_bytes(other + authority)
    (tmp_path / "server.pem").write_bytes(certificate)
    with gateway(s3_server, certificate=tmp_path / "server.pem") as endpoint:
        monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
        monkeypatch.setenv("AWS_CA_BUNDLE", str(tmp_path / "bundle.pem"))
        assert len(fo.load_events(s3)) == 1


@pytest.mark.parametrize("header", ["if-none-match", "if-match"])
def test_a_server_that_ignores_a_condition_is_read_but_never_written_to(s3, s3_server, monkeypatch, header):
    audit(s3, 0, 24, [event(1)])
    before = dict(storage.etags(s3))
    with gateway(s3_server, ignoring=[header]) as endpoint:
        monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
        for write in (
            lambda: mark(s3, event(1).event_id, "false"),
            lambda: audit(s3, 0, 24),
            lambda: write_recording(f"{s3}/archive", sample()),
        ):
            with pytest.raises(fo.InputError, match="ignores conditional puts"):
                write()
        assert len(fo.load_events(s3)) == 1
        assert dict(storage.etags(s3)) == before


@pytest.mark.parametrize(
    ("second", "listed"),
    [
        ("<IsTruncated>false</IsTruncated><Contents><Key>a/b</Key><ETag>1</ETag></Contents>", {"b": "1"}),
        ("<IsTruncated>true</IsTruncated><NextContinuationToken>on</NextContinuationToken>", None),
        ("<IsTruncated>true</IsTruncated>", None),
    ],
    ids=["goes on", "repeats itself", "breaks off"],
)
def test_a_listing_with_an_empty_page_is_whole_or_fails(s3, s3_server, monkeypatch, second, listed):
    first = "<IsTruncated>true</IsTruncated><NextContinuationToken>on</NextContinuationToken>"
    pages = {part: f"<ListBucketResult>{page}</ListBucketResult>" for part, page in (("token=on", second), ("", first))}
    with gateway(s3_server, answers=pages) as endpoint:
        monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
        if listed:
            assert dict(storage.etags("s3://tests/a")) == listed
        else:
            with pytest.raises(storage.StorageError, match="s3://tests/a"):
                dict(storage.etags("s3://tests/a"))
