"""Saving and resuming every streaming class."""

import io
import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import streams
from helpers import assert_close, assert_same_bits

import wlkf
from wlkf import _core
from wlkf._support import checkpoint

TESTS = Path(__file__).parents[1]
RESUME = """
import pathlib, numpy, streams, sys
folder = pathlib.Path(sys.argv[1])
numpy.savez(folder / "rest", **{name: streams.resume(name, folder) for name in streams.STREAMS})
"""


def tolerance(name):
    # Another machine may round the design of the fixed-point filter differently.
    looser = {"single": 1e-5, "extended": 1e-8, "nonadditive": 1e-8, "fixed_point": 1e-7}
    return looser.get(name, 1e-10)


@pytest.mark.parametrize("other", _core.INSTRUCTION_SETS)
def test_a_new_process_goes_on(isa, other, tmp_path):
    unbroken = {name: streams.save(name, tmp_path) for name in streams.STREAMS}
    environment = os.environ | {"WLKF_ISA": other}
    subprocess.run(
        [sys.executable, "-c", RESUME, tmp_path], cwd=TESTS / "support", env=environment, check=True
    )
    with np.load(tmp_path / "rest.npz") as resumed:
        for name, expected in unbroken.items():
            if other == isa:
                assert_same_bits(resumed[name], expected)
            else:
                assert_close(resumed[name], expected, tolerance(name), name)


@pytest.mark.parametrize("version", range(1, checkpoint.FORMAT + 1))
@pytest.mark.parametrize("name", streams.STREAMS)
def test_files_of_each_format_still_open(tmp_path, version, name):
    resumed = streams.resume(name, TESTS / "checkpoints" / f"format-{version}")
    assert_close(resumed, streams.save(name, tmp_path), tolerance(name))


def test_numpy_reads_it_without_pickle(tmp_path):
    kf = wlkf.KalmanFilter(wlkf.LinearModel(F=1, H=1j, Q=0, R=1))
    kf.step(2 + 2j)
    kf.save(tmp_path / "kf.npz")
    with np.load(tmp_path / "kf.npz", allow_pickle=False) as file:
        assert json.loads(file["checkpoint.json"])["class"] == "KalmanFilter"
        assert file["settings/model/H"] == 1j
        assert_close(file["state/mean"], [1, -1])
        assert_close(file["state/covariance"], np.eye(2) / 4)


@pytest.mark.parametrize("name", ["lagged", "diffusion", "predictor"])
def test_damage_is_refused_or_harmless(tmp_path, rng, name):
    expected, path = streams.save(name, tmp_path), tmp_path / f"{name}.npz"
    whole, refused = path.read_bytes(), 0
    for trial in range(150):
        data, place = bytearray(whole), rng.integers(len(whole))
        data[place] ^= 1 << rng.integers(8)
        path.write_bytes(data if trial % 5 else whole[:place])
        try:
            resumed = streams.resume(name, tmp_path)
        except ValueError as error:
            refused += str(path) in str(error) or pytest.fail(str(error))
        else:  # such as in a date
            assert_same_bits(resumed, expected)
    assert refused > 100


def rewritten(path, name, change):
    with zipfile.ZipFile(path) as archive:
        contents = {each: archive.read(each) for each in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for each, data in (contents | {name: change(contents[name])}).items():
            archive.writestr(each, data)


def npy(array, **options):
    np.save(file := io.BytesIO(), array, **options)
    return lambda _: file.getvalue()


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        (
            "checkpoint.json",
            lambda b: b.replace(b'"format": 1', b'"format": 9'),
            "format 9.*upgrade",
        ),
        ("checkpoint.json", lambda b: b.replace(b"FixedLagSmoother", b"RLS"), "holds a RLS"),
        ("checkpoint.json", lambda b: b.replace(b'"lag": 4', b'"lag": 2'), "pending than the lag"),
        ("checkpoint.json", lambda b: b"[" * 100_000, "damaged"),
        ("state/mean.npy", npy(np.zeros(5)), r"mean must be real, of shape \(6,\)"),
        ("state/mean.npy", npy(np.array([print]), allow_pickle=True), "numbers are needed"),
        (
            "state/mean.npy",
            lambda b: b.replace(b"(6,), }     ", b"(99999999,)}"),
            "not match its header",
        ),
        ("state/window.npy", npy(0), "window_age is out of range"),
        ("state/pending_count.npy", npy([1e6] * 4), "pending_count is out of range"),
        ("settings/model/F.npy", npy(np.eye(9)), "cannot load"),
    ],
)
def test_wrong_contents_are_refused_with_the_reason(tmp_path, name, change, message):
    streams.save("lagged", tmp_path)
    rewritten(tmp_path / "lagged.npz", name, change)
    with pytest.raises(ValueError, match=message):
        streams.resume("lagged", tmp_path)


def test_other_files_are_refused(tmp_path):
    np.savez(tmp_path / "arrays", x=1)
    (tmp_path / "text").write_text("F = 1")
    for name in ("arrays.npz", "text"):
        with pytest.raises(ValueError, match="is damaged, or is no checkpoint"):
            wlkf.RLS.load(tmp_path / name)


def test_functions_have_to_be_given_again(tmp_path):
    streams.save("extended", tmp_path)
    with pytest.raises(ValueError, match="pass the same model="):
        wlkf.ExtendedKalmanFilter.load(tmp_path / "extended.npz")
    with pytest.raises(ValueError, match="model differs in R "):
        wlkf.ExtendedKalmanFilter.load(tmp_path / "extended.npz", streams.BENT.replace(R=2))
    model = wlkf.apps.bearings_only([1j, 5], 1, Q=1, R=0.1)
    kf = wlkf.UnscentedKalmanFilter(model, wlkf.ComplexNormal([3 + 3j, 0], 1))
    kf.step([0.5, 2])
    kf.save(tmp_path / "bearings")
    resumed = wlkf.UnscentedKalmanFilter.load(tmp_path / "bearings", model)
    assert_same_bits(resumed.step([0.5, 2]), kf.step([0.5, 2]))


def test_a_failed_save_keeps_the_earlier_file(tmp_path, monkeypatch):
    rls, path = wlkf.RLS(2), tmp_path / "rls.npz"
    rls.save(path)
    before = path.read_bytes()
    rls.metadata["gain"] = 1j
    with pytest.raises(TypeError, match=r"metadata must .* complex"):
        rls.save(path)
    rls.metadata["gain"] = np.int64(1)

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        rls.save(path)
    assert [(each, each.read_bytes()) for each in tmp_path.iterdir()] == [(path, before)]
