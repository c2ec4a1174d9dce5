"""Written files, as an independent reader sees them."""

import json
import warnings

import anndata as ad
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from scanpy_cremid.io import _output, read_fcs, write_fcs
from scanpy_cremid.io._file import open_fcs
from tests.io.files import FLOW, SPILL, SPILLOVER, by_flowio, events, save

KEYWORDS = {
    "$CYT": "Cytomètre™",
    "$P3V": "450",
    "$P3G": "2",
    "P3DISPLAY": "LOG",
    "$P3TYPE": "Raw",
    "Folder": "/data/a|b",
    "Price": "$5",
}


@pytest.fixture
def adata(tmp_path):
    """Two files whose channels come in opposite orders."""
    save(tmp_path / "raw" / "a.fcs", events(20), FLOW, KEYWORDS)
    save(tmp_path / "raw" / "b.fcs", events(30, seed=1), dict(reversed(FLOW.items())))
    return read_fcs(tmp_path / "raw", cofactor=150)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_round_trip_keeps_values_channels_and_keywords(adata, tmp_path):
    paths = write_fcs(adata, tmp_path / "new" / "out", layer=None)
    assert paths == [tmp_path / "new" / "out" / name for name in ("a.fcs", "b.fcs")]
    for path in paths:
        original = tmp_path / "raw" / path.name
        assert_allclose(by_flowio(path)[1], by_flowio(original)[1], rtol=1e-6)
        before, after = open_fcs(original).keywords, open_fcs(path).keywords
        assert {key for key in before if before[key] != after[key]} == {"$BEGINDATA", "$ENDDATA"}
    assert KEYWORDS.items() <= open_fcs(paths[0]).keywords.items()
    assert by_flowio(paths[0])[0].text["folder"] == "/data/a|b"


def test_log_amplified_integers_become_linear_floats(tmp_path):
    keywords = {"$P2E": "4,0", "$P2R": 1024, "$TIMESTEP": 0.5}
    path = save(tmp_path / "a.fcs", [[8, 512]], {"Time": "", "FL1": ""}, keywords, bits=[16, 16])
    file, values = by_flowio(write_fcs(read_fcs(path), tmp_path / "out", layer=None)[0])
    assert (values.tolist(), list(file.events), file.pnr_values[1]) == ([[4, 100]], [8, 100], 1e4)


def test_the_layer_and_the_clusters(adata, tmp_path):
    adata.layers["cremid"] = adata.X + np.float32([0, 20, 0, 0])
    adata.obs["cremid"] = pd.Categorical(["2", "10"] * 24 + ["2", None], ["2", "10"])
    file, values = by_flowio(write_fcs(adata, tmp_path / "out")[1])
    assert file.pnn_labels == [*reversed(FLOW), "cremid"]
    assert_allclose(values[:, 2], 150 * np.sinh(adata.layers["cremid"][20:, 1]), rtol=1e-6)
    assert file.pnr_values[2] > values[:, 2].max() > 2**32
    assert list(values[-4:, -1]) == [2, 10, 2, -1]

    again = read_fcs(tmp_path / "out")
    assert not again.var.loc["cremid", "is_marker"]
    again.obs["cremid"] = pd.Categorical(["T/NK", "B"] * 25, ["T/NK", "B"])
    file, values = by_flowio(write_fcs(again, tmp_path / "again", layer=None)[0])
    assert (file.pnn_labels, list(values[:2, -1])) == ([*FLOW, "cremid"], [0, 1])
    assert json.loads(file.text["cremid_clusters"]) == {"0": "T/NK", "1": "B"}


def test_subsets_keep_each_channels_keywords_and_the_files_order(adata, tmp_path):
    part = adata[::-2, ["CD8", "CD16/56"]]
    file, values = by_flowio(write_fcs(part, tmp_path / "out", layer=None)[0])
    assert (file.pnn_labels, file.pns_labels) == (["PE-A", "APC-A"], ["CD16/56", "CD8"])
    assert (file.text["p1v"], file.text["p1display"], "p3v" in file.text) == ("450", "LOG", False)
    assert_allclose(values, events(20)[::-2, 2:] / [2, 1], rtol=1e-6)
    only_b = adata[adata.obs["sample"] == "b"]
    assert [path.name for path in write_fcs(only_b, tmp_path / "b", layer=None)] == ["b.fcs"]


def test_renamed_and_added_features(adata, tmp_path):
    score = ad.AnnData(np.ones((50, 1), np.float32), adata.obs, pd.DataFrame(index=["score"]))
    wider = ad.concat([score, adata], axis=1, join="outer", merge="first", uns_merge="first")
    wider.var_names = ["score", "FSC-A", "CD3e", "CD16/56", "CD8"]
    file, values = by_flowio(write_fcs(wider, tmp_path / "out", layer=None)[0])
    assert (file.pnn_labels, file.pns_labels[1]) == ([*FLOW, "score"], "CD3e")
    assert_allclose(values, np.c_[events() / [1, 1, 2, 1], np.ones(20)], rtol=1e-6)


def test_renamed_samples_are_reported(adata, tmp_path):
    adata.obs["sample"] = adata.obs["sample"].cat.rename_categories({"a": "c"})
    with pytest.warns(UserWarning, match="'c' are not among"):
        paths = write_fcs(adata, tmp_path / "out", layer=None)
    assert_allclose(by_flowio(paths[0])[1], events() / [1, 1, 2, 1], rtol=1e-6)


@pytest.mark.parametrize("storage", ["h5ad", "zarr", "backed", "lazy", "dask", "csr", "csc"])
def test_every_storage_gives_the_same_files(adata, tmp_path, storage):
    adata = adata[np.random.default_rng(0).permutation(50), 1:].copy()
    write_fcs(adata, tmp_path / "expected", layer=None)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # anndata's, about zarr's formats
        if storage in ("h5ad", "backed"):
            adata.write_h5ad(tmp_path / "a.h5ad")
            adata = ad.read_h5ad(tmp_path / "a.h5ad", backed="r" if storage == "backed" else None)
        elif storage in ("zarr", "lazy"):
            adata.write_zarr(tmp_path / "a.zarr")
            read = ad.read_zarr if storage == "zarr" else ad.experimental.read_lazy
            adata = read(tmp_path / "a.zarr")
        elif storage == "dask":
            adata = ad.AnnData(da.from_array(adata.X, (7, 2)), adata.obs, adata.var, adata.uns)
        else:
            adata.X, values = None, adata.X
            adata.X = sparse.csr_matrix(values).asformat(storage)
    write_fcs(adata, tmp_path / "out", layer=None)
    assert contents(tmp_path / "out") == contents(tmp_path / "expected")
    if adata.isbacked:
        adata.file.close()


@pytest.mark.parametrize(
    ("key", "matrix"),
    [("$SPILLOVER", SPILL), ("SPILL", SPILL.replace("FITC-A,PE-A,APC-A", "2,3,4"))],
    ids=["by name", "by number"],
)
def test_only_uncompensated_values_keep_their_matrix(tmp_path, key, matrix):
    spilled = np.c_[events()[:, 0], events()[:, 1:] @ SPILLOVER]
    path = save(tmp_path / "a.fcs", spilled, FLOW, {key: matrix, "APPLY COMPENSATION": "TRUE"})
    (done,) = write_fcs(read_fcs(path), tmp_path / "done", layer=None)
    text = by_flowio(done)[0].text
    assert ([each for each in text if "spill" in each], text["apply compensation"]) == ([], "FALSE")
    with pytest.warns(UserWarning, match="compensated already"):
        again = read_fcs(done, compensate=pd.DataFrame(SPILLOVER, columns=list(FLOW)[1:]))
    assert_allclose(again.X, events(), rtol=1e-5)

    raw = read_fcs(path, compensate=False)
    assert open_fcs(write_fcs(raw, tmp_path / "whole", layer=None)[0]).keywords[key] == matrix
    (later,) = write_fcs(raw[:, 1:], tmp_path / "later", layer=None)
    assert_allclose(read_fcs(later).X, events()[:, 1:], rtol=1e-5)
    with pytest.warns(UserWarning, match="'a' are not compensated.*dropped"):
        (part,) = write_fcs(raw[:, :3], tmp_path / "part", layer=None)
    assert key not in open_fcs(part).keywords


def test_an_object_from_elsewhere(tmp_path):
    values = events(140_000, 3)  # more than one block
    adata = ad.AnnData(values, var=pd.DataFrame(index=["CD3", "CD16/56", "a,b"]))
    (path,) = write_fcs(adata, tmp_path, layer=None)
    file, written = by_flowio(path)
    assert (path.name, file.pnn_labels) == ("cells.fcs", ["CD3", "CD16/56", "a b"])
    assert_array_equal(written, values)
    assert (file.pnr_values > values.max(axis=0)).all()

    adata.obs["donor"] = np.tile([10, 9], 70_000)
    adata.layers["asinh"], adata.var["cofactor"] = np.arcsinh(values / 5), 5
    paths = write_fcs(adata, tmp_path, layer="asinh", sample="donor")
    assert [path.name for path in paths] == ["9.fcs", "10.fcs"]
    assert_allclose(by_flowio(paths[0])[1], values[1::2], rtol=2e-6)


def test_a_fit_supplies_the_layer_the_clusters_and_the_samples(tmp_path, request):
    adata = ad.read_h5ad(request.config.rootpath / "tests" / "saved" / "format_1.h5ad")
    groupby = adata.uns["cremid"]["params"]["groupby"]
    adata.obs = adata.obs.rename(columns={groupby: "tube"})
    adata.uns["cremid"]["params"]["groupby"] = "tube"
    path = write_fcs(adata, tmp_path)[-1]
    cells = adata[adata.obs["tube"] == path.stem]
    expected = np.c_[cells.layers["cremid"], cells.obs["cremid"].cat.codes]
    assert_allclose(by_flowio(path)[1], expected, rtol=1e-6)


def test_no_name_leaves_the_folder_or_takes_anothers_file(tmp_path):
    names = [
        "../up",
        str(tmp_path / "top"),
        "a/b",
        "a_b",
        "A_B",
        "..",
        "",
        "NUL",
        "é" * 300,
        "c:\0",
    ]
    adata = ad.AnnData(np.arange(10.0)[:, None])
    adata.obs["sample"] = pd.Categorical(names, names)
    paths = write_fcs(adata, tmp_path / "out", layer=None)
    assert set(tmp_path.rglob("*")) == {tmp_path / "out", *paths}
    assert [by_flowio(path)[1].item() for path in paths] == list(range(10))
    assert len({path.name.casefold() for path in paths}) == 10
    assert paths[3].name == "a_b.fcs"


def test_only_earlier_exports_are_replaced(adata, tmp_path):
    raw = contents(tmp_path / "raw")
    with pytest.raises(FileExistsError, match=r"input files 'a\.fcs', 'b\.fcs'"):
        write_fcs(adata, tmp_path / "raw" / ".." / "raw", layer=None)
    (tmp_path / "raw").rename(tmp_path / "moved")
    with pytest.raises(FileExistsError, match="did not write"):
        write_fcs(adata, tmp_path / "moved", layer=None)
    assert contents(tmp_path / "moved") == raw

    write_fcs(adata, tmp_path / "out", layer=None)
    write_fcs(adata[5:], tmp_path / "out", layer=None)
    again = read_fcs(tmp_path / "out")
    assert again.n_obs == 45
    with pytest.raises(FileExistsError, match="input files"):
        write_fcs(again, tmp_path / "out", layer=None)


@pytest.mark.parametrize("step", ["append", "finish"])
@pytest.mark.parametrize("error", [OSError, KeyboardInterrupt])
def test_a_failure_leaves_the_folder_as_it_was(adata, tmp_path, monkeypatch, step, error):
    write_fcs(adata[::2], tmp_path / "out", layer=None)
    before, original = contents(tmp_path / "out"), getattr(_output.Output, step)

    def fail_on_the_second(self, *arguments, **options):
        original(self, *arguments, **options)
        if self.path.stem == "b":
            raise error

    monkeypatch.setattr(_output.Output, step, fail_on_the_second)
    with pytest.raises(error):
        write_fcs(adata, tmp_path / "out", layer=None)
    assert contents(tmp_path / "out") == before


def test_a_large_file_gives_its_offsets_in_the_keywords_alone(adata, tmp_path, monkeypatch):
    monkeypatch.setattr(_output, "_MOST_HEADER_OFFSET", 100)
    paths = write_fcs(adata, tmp_path / "out", layer=None)
    assert paths[0].read_bytes()[26:42].split() == [b"0", b"0"]
    assert_allclose(read_fcs(paths, cofactor=150).X, adata.X, rtol=1e-6)


def test_bad_arguments(adata, tmp_path):
    out = tmp_path / "out"
    with pytest.raises(ValueError, match="layer=None"):
        write_fcs(adata, out)
    with pytest.raises(TypeError, match="AnnData"):
        write_fcs(out, adata)
    with pytest.raises(NotADirectoryError, match="named after its sample"):
        write_fcs(adata, tmp_path / "all.fcs", layer=None)
    with pytest.raises(ValueError, match="`key` column 'leiden'"):
        write_fcs(adata, out, layer=None, key="leiden")
    adata.layers["linear"] = 1000 * adata.X
    with pytest.raises(ValueError, match=r"'CD3'.*too large"):
        write_fcs(adata, out, layer="linear")
    adata.var["cofactor"] = [np.nan, 0, 5, 5]
    with pytest.raises(ValueError, match=r"positive.*'CD3'"):
        write_fcs(adata, out, layer=None)
    assert not contents(out)
