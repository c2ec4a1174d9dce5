"""The plot shows the table's findings in their places."""

import pytest
from matplotlib import pyplot as plt

import scanpy_cremid as scc
from tests.fitting import fit, unchanged
from tests.spoiling import MARKERS, blood, cells_of


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def written(axes):
    return " ".join(text.get_text().replace("\n", " ") for text in axes["findings"].texts)


def test_a_finding_is_boxed_among_samples_in_the_order_of_their_batches():
    adata = blood(batch=list("ABAB"))
    adata.X[cells_of(adata, "s1"), 2] = 0
    fit(adata, "no signal", batch="batch")
    with unchanged(adata):
        axes = scc.pl.cremid_quality(adata, show=False)
    markers = axes["markers"]
    assert [label.get_text() for label in markers.get_yticklabels()] == ["s0", "s2", "s1", "s3"]
    (box,) = markers.patches
    assert tuple(box.get_center()) == (MARKERS.index("CD8"), 2)
    assert markers.images[0].get_array()[2, 2] < 0.1 < 0.7 < markers.images[0].get_array()[0, 2]
    assert "'CD8' recorded no signal in 's1'" in written(axes)


def test_a_sound_query_of_one_sample():
    query = blood(sample=["new"] * 4, seed=1)
    scc.tl.cremid_ingest(query, fit(blood()))
    axes = scc.pl.cremid_quality(query, show=False)
    plt.gcf().canvas.draw()
    assert "nothing wrong" in written(axes)
    assert abs(axes["clusters"].images[0].get_array()[0, :4]).max() < 0.5
