import anndata as ad
import numpy as np
import pytest

from scanpy_cremid._quality.features import check_features, check_scales
from scanpy_cremid._quality.findings import warn_about

MARKERS = ["CD3", "CD4", "CD8"]


def warn_about_scale(values, names, *, embedding=False, n_fitted=None):
    groups = np.zeros(len(values), int)
    warn_about(check_features(values, groups, names, n_fitted or len(names), embedding=embedding))


def test_scale_is_judged_on_the_whole_panel():
    rng = np.random.default_rng(0)
    raw = rng.lognormal(4, 1.2, size=(2000, 3))
    with pytest.warns(UserWarning, match="'CD3', 'CD4', 'CD8' look like untransformed.*arcsinh"):
        warn_about_scale(raw, MARKERS, embedding=False)
    with pytest.warns(UserWarning, match="raw counts.*PCA"):
        warn_about_scale(rng.poisson(raw / 100).astype(float), MARKERS, embedding=False)

    clean = np.arcsinh(raw / 5)
    for quiet in (clean, clean * 1000, clean + 1e6, (100 * clean).round(), np.zeros((50, 3))):
        warn_about_scale(quiet, MARKERS, embedding=False)
    with pytest.warns(UserWarning, match="of 'CD8' look like untransformed"):
        warn_about_scale(np.c_[clean[:, :2], raw[:, 0]], MARKERS)
    warn_about_scale(raw, MARKERS, embedding=True)
    clean[:5] += 1000
    warn_about_scale(clean, MARKERS, embedding=False)


@pytest.mark.parametrize(
    "name", ["Time", "TIME ", "HDR-T", "Event_length", "FSC-A", "SSC-B-H", "FSC", "FS Lin", "SSCW"]
)
def test_instrument_channels_are_named(name):
    with pytest.warns(UserWarning, match=f"features: '{name}'\\..*mask_var"):
        warn_about_scale(np.ones((5, 4)), ["FSCN1", name, "TIMELESS", "SSC5D"], embedding=False)


@pytest.mark.real_data
def test_real_panels_warn_only_before_their_transform(data_dir):
    for path in data_dir.glob("*.h5ad"):
        adata = ad.read_h5ad(path)
        values = adata.X[:: 1 + adata.n_obs // 5000].astype(float)
        for factor in (1, 1000) if "hipc" in path.name else (1,):  # as those were published
            warn_about_scale(factor * values, list(adata.var_names), embedding=False)
    for name, cofactor in {"bodenmiller_stim": 5, "itn": 5, "hd_replicates": 5000}.items():
        adata = ad.read_h5ad(data_dir / f"{name}.h5ad")
        with pytest.warns(UserWarning, match="untransformed"):
            warn_about_scale(cofactor * np.sinh(adata.X), list(adata.var_names), embedding=False)


def panel():
    rng = np.random.default_rng(0)
    return rng.normal(0, 800, (3000, 3)) + 30_000 * (rng.random((3000, 3)) < 0.3)


def test_a_low_cofactor_is_told_from_populations_below_zero():
    with pytest.warns(UserWarning, match="'CD3', 'CD4', 'CD8' are split in two.*cofactor"):
        warn_about_scale(np.arcsinh(panel() / 5), MARKERS)
    sound = np.arcsinh(panel() / 800)
    halves = np.random.default_rng(0).normal(np.where(sound > 2, 5, -5))
    for quiet in (sound, halves, (sound - sound.mean(axis=0)) / sound.std(axis=0)):
        warn_about_scale(quiet, MARKERS)


@pytest.mark.parametrize(
    ("column", "warning"),
    [
        (np.arange(3000) * 7 % 100, "'x' look like labels"),
        (np.arcsinh(np.arange(3000) * 7 % 20 / 5), "'x' look like labels"),
        (np.arange(3000) / 900, "Time or scatter.*'x'"),
    ],
)
def test_labels_and_clocks_are_known_by_their_values(column, warning):
    values = np.c_[np.arcsinh(panel() / 800), column]
    with pytest.warns(UserWarning, match=warning):
        warn_about_scale(values, [*MARKERS, "x"])
    with pytest.warns(UserWarning, match="'x' look like a clock or a label.*`calibrate`"):
        warn_about_scale(values, [*MARKERS, "x"], n_fitted=3)


@pytest.mark.parametrize(("name", "warning"), [("", "blank names"), ("dump", "same name: 'dump'")])
def test_features_that_share_a_name(name, warning):
    with pytest.warns(UserWarning, match=warning):
        warn_about_scale(np.ones((5, 3)), ["CD3", name, name])


def test_a_sample_that_was_not_transformed_is_named():
    groups = np.arange(3000) % 3
    values = np.where((groups == 1)[:, None], panel(), np.arcsinh(panel() / 800))
    (finding,) = check_scales(values, groups, ["a", "b", "c"])
    assert "of 'b' span" in finding.message
    assert check_scales(panel(), groups, ["a", "b", "c"]) == []
