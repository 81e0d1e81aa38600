"""Buckets, on moto. The commands run in a process of their own, as s3fs leaves a thread behind."""

import os
from pathlib import Path

import boto3
import pytest
from moto.server import ThreadedMotoServer

from tests.makers import build_database, data_files, write_dted, write_recipe


@pytest.fixture(scope="module")
def endpoint_url():
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    yield f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    server.stop()


@pytest.fixture
def run(terrain_apart):
    return lambda *commands: [terrain_apart(*command) for command in commands]


@pytest.fixture
def s3(endpoint_url, monkeypatch, tmp_path):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    settings = {
        "ENDPOINT_URL": endpoint_url,
        "ACCESS_KEY_ID": "dummy",
        "SECRET_ACCESS_KEY": "dummy",
        "DEFAULT_REGION": "us-east-1",
        "EC2_METADATA_DISABLED": "true",
        "CONFIG_FILE": str(tmp_path / "none"),
        "SHARED_CREDENTIALS_FILE": str(tmp_path / "none"),
    }
    for name, value in settings.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    return boto3.Session().client("s3")


def test_a_bucket_as_source_and_as_output(s3, run, tmp_path):
    cell = write_dted(tmp_path / "one", -76, 45).read_bytes()
    write_dted(tmp_path / "two", -70, 45)
    s3.create_bucket(Bucket="land")
    for marker in ("cells", "cells/", "cells/w076", "cells/w076/", "cells/w075_$folder$"):
        s3.put_object(Bucket="land", Key=marker, Body=b"")
    s3.put_object(Bucket="land", Key="cells/w076/n45.dt0", Body=cell)
    recipe = write_recipe(tmp_path / "far", "s3://land/cells")
    *good, over_source, mistyped, unasked = run(
        ["build", recipe],
        ["build", recipe],
        ["convert", tmp_path / "one", "s3://land/db", "--to", "imw"],
        ["convert", tmp_path / "two", "s3://land/db", "--to", "imw", "--overwrite"],
        [
            "convert",
            "/vsis3/land/cells/w076/n45.dt0",
            "s3://land/cells",
            "--to",
            "dted",
            "--overwrite",
        ],
        ["convert", tmp_path / "one", "s3://lnad/db", "--to", "imw"],
        ["convert", tmp_path / "one", "s3://land/db", "--to", "imw"],
    )
    assert set(good) == {(0, "")}
    assert data_files(recipe.parent / "db") == data_files(build_database(tmp_path, "one"))
    assert "is both the source and the output" in over_source[1]
    assert "there is no bucket lnad" in mistyped[1]
    assert "--overwrite" in unasked[1]
    assert "lnad" not in [bucket["Name"] for bucket in s3.list_buckets()["Buckets"]]
    keys = [each["Key"] for each in s3.list_objects_v2(Bucket="land")["Contents"]]
    assert [key for key in keys if key.startswith("db/N")] == ["db/NL19"]


def test_a_public_bucket_needs_no_credentials(s3, run, tmp_path, monkeypatch):
    s3.create_bucket(Bucket="open", ACL="public-read")
    cell = write_dted(tmp_path, -76, 45).read_bytes()
    s3.put_object(Bucket="open", Key="n45.dt0", Body=cell, ACL="public-read")
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    command = ["build", write_recipe(tmp_path / "far", "s3://open/n45.dt0")]
    assert "set AWS_NO_SIGN_REQUEST=YES" in run(command)[0][1]
    monkeypatch.setenv("AWS_NO_SIGN_REQUEST", "YES")
    assert run(command) == [(0, "")]


def test_gdals_settings_choose_the_server_and_who_pays(s3, run, site, tmp_path, monkeypatch):
    """The fixture's server, which lacks the bucket, stands where Amazon's would."""
    write_dted(site.folder / "land", -76, 45)
    monkeypatch.setenv("AWS_S3_ENDPOINT", site.url.removeprefix("http://"))
    monkeypatch.setenv("AWS_HTTPS", "NO")
    monkeypatch.setenv("AWS_VIRTUAL_HOSTING", "FALSE")
    monkeypatch.setenv("AWS_REQUEST_PAYER", "requester")
    assert run(["build", write_recipe(tmp_path / "far", "/vsis3/land/w076/n45.dt0")]) == [(0, "")]
    assert {headers["x-amz-request-payer"] for _, _, headers in site.requests} == {"requester"}


def test_a_data_base_in_a_bucket_answers_and_updates_a_copy(s3, run, tmp_path):
    for west in (-76, -70):
        write_dted(tmp_path / "dted", west, 45)
        db = build_database(tmp_path, "dted")
    s3.create_bucket(Bucket="releases")
    for path in filter(Path.is_file, db.rglob("*")):
        key = path.relative_to(tmp_path).as_posix()
        s3.put_object(Bucket="releases", Key=key, Body=path.read_bytes())
    *good, lacking = run(
        ["elev", "s3://releases/db", "45.5,-69.5"],
        ["diff", "s3://releases/db@1", f"{db}@1", "--workers", "1"],
        ["update", tmp_path / "copy", "s3://releases/db"],
        ["elev", "s3://releases/db@1", "45.5,-69.5"],
    )
    assert (set(good), lacking[0]) == ({(0, "")}, 1)
    assert data_files(tmp_path / "copy") == data_files(db)
