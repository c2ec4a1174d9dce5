"""The bytes of one file: encodings, writers' slips, and damage."""

import tracemalloc
import warnings

import flowio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from scanpy_cremid.io import _keywords, read_fcs, write_fcs
from scanpy_cremid.io._file import open_fcs
from tests.io.files import FLOW, MASS, SPILL, by_flowio, events, fcs_bytes, save

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=120)
THREE = {"FL1": "", "FL2": "", "FL3": ""}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("one") / "tube.fcs"


@pytest.mark.parametrize("order", ["little", "big"])
@pytest.mark.parametrize("bits", [None, [16, 16, 16], [24, 24, 24], [8, 32, 16], [40, 64, 8]])
def test_widths_and_byte_orders(path, order, bits):
    values = np.random.default_rng(0).integers(0, 2 ** np.minimum(bits or [24] * 3, 24), (9, 3))
    assert_array_equal(read_fcs(save(path, values, THREE, bits=bits, order=order)).X, values)


def test_doubles_and_a_type_for_each_channel(path):
    row = np.array([(1.5, 7, -2.25)], ">f8,>u2,>f4").tobytes()
    keywords = {"$DATATYPE": "D", "$P1B": 64, "$P2B": 16, "$P3B": 32, "$P2R": 1024}
    keywords |= {"$P2DATATYPE": "I", "$P3DATATYPE": "F"}
    save(path, [[0, 0, 0]], THREE, keywords, bits=[64, 16, 32], order="big")
    path.write_bytes(path.read_bytes()[: -len(row)] + row)
    assert read_fcs(path).X.tolist() == [[1.5, 7, -2.25]]


def test_bits_beyond_the_range_are_masked(path):
    ranges = {"$P1R": 1024, "$P2R": 1000, "$P3R": 1025}
    save(path, [[0xFC05] * 3], THREE, ranges, bits=[16] * 3)
    assert read_fcs(path).X.tolist() == [[5, 5, 1029]]


def test_log_amplifiers_and_gains(path):
    keywords = {"$P1E": "4,0", "$P2E": "2.0,0.5", "$P3G": "8", "$P1R": 1024, "$P2R": 1024}
    save(path, [[0, 0, 4], [512, 512, 80]], THREE, keywords, bits=[16] * 3)
    assert_allclose(read_fcs(path).X, [[1, 0.5, 0.5], [100, 5, 10]])


def test_floats_are_linear_whatever_their_amplifier_claims(path):
    assert_array_equal(read_fcs(save(path, keywords={"$P2E": "4.07918,1"})).X, events())


def test_time_is_in_seconds_and_has_no_gain(path):
    save(path, keywords={"$TIMESTEP": "0.01", "$P1G": "0.01"})
    assert_allclose(read_fcs(path).X[:, 0], events()[:, 0] / 100, rtol=1e-6)


@pytest.mark.parametrize(
    "slip",
    [
        {"end_error": 1},
        {"end_error": -1},
        {"padding": b"\0" * 100},
        {"header_data": (0, 0)},
        {"header_data": (4000, 4100)},
        {"keywords": {"$BEGINDATA": None, "$ENDDATA": None, "$TOT": None}},
        {"keywords": {"$TOT": " 0020 ", "$P2G": " ", "$TIMESTEP": "xxx", "$P2E": None}},
        {"raw": b"$COM//$SRC//"},
        {"raw": b"$COM/CD4/CD8/"},
        {"raw": b"CREATOR/CELLQuest\xaa/"},
    ],
    ids=str,
)
def test_writers_slips_do_not_change_the_values(path, slip):
    adata = read_fcs(save(path, **slip))
    assert_array_equal(adata.X, events())
    assert list(adata.var_names) == ["Time", "CD3", "CD14", "DNA1"]


def test_supplemental_keywords_count(path):
    extra = f"/SPILL/{SPILL}/$P2S/other/".encode()
    save(path, channels=FLOW, keywords={"$BEGINSTEXT": 4416, "$ENDSTEXT": 4415 + len(extra)})
    with pytest.warns(UserWarning, match="tube.fcs ends before its supplemental"):
        read_fcs(path)
    path.write_bytes(path.read_bytes() + extra)
    keywords = open_fcs(path).keywords
    assert (keywords["SPILL"], keywords["$P2S"]) == (SPILL, "CD3")


def test_further_data_sets_are_not_passed_over_in_silence(path):
    first = fcs_bytes(events(), keywords={"$NEXTDATA": 4416})
    path.write_bytes(first + fcs_bytes(events(7)))
    with pytest.warns(UserWarning, match="tube.fcs points to further data sets"):
        assert read_fcs(path).n_obs == 20


@SEEDED
@given(st.dictionaries(st.text("Ab/|", min_size=1), st.text("a $/|\f\né™"), min_size=1))
def test_any_keywords_survive_encoding(keywords):
    keywords = {key: f"{value}." for key, value in keywords.items()}
    assert _keywords.parse(_keywords.encode(keywords)) == keywords


@pytest.mark.parametrize(
    ("keywords", "reason"),
    [
        ({"$TOT": 10**9}, "cut off"),
        ({"$TOT": 10**9, "$ENDDATA": 16 * 10**9 + 4095}, "cut off"),
        ({"$TOT": 19}, "cannot be placed"),
        ({"$TOT": 0}, "cannot be placed"),
        ({"$TOT": -1}, r"\$TOT"),
        ({"$PAR": 10**9}, r"\$PAR"),
        ({"$PAR": 3}, "cannot be placed"),
        ({"$BEGINDATA": 4092, "$ENDDATA": 4411}, "cannot be placed"),
        ({"$P2B": None}, r"\$P2B"),
        ({"$DATATYPE": "A"}, r"\$DATATYPE"),
        ({"$DATATYPE": "I", "$P1B": 12}, r"\$P1B"),
        ({"$DATATYPE": "I", "$P2E": "4"}, r"\$P2E"),
        ({"$DATATYPE": "I", "$P2R": None}, r"\$P2R"),
        ({"$MODE": "U"}, "histograms"),
        ({"$BYTEORD": "3,4,1,2"}, r"\$BYTEORD"),
    ],
    ids=str,
)
def test_a_false_claim_is_refused_before_any_allocation(path, keywords, reason):
    save(path, keywords=keywords)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=rf"tube\.fcs.*{reason}"):
            read_fcs(path)
        assert tracemalloc.get_traced_memory()[1] < 2**22
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "content", [b"", b"a,b\n1,2\n", b"\x89HDF\r\n" * 99, b"FCS3.0 is a format"]
)
def test_a_foreign_file_is_named(path, content):
    path.write_bytes(content)
    with pytest.raises(ValueError, match=r"tube\.fcs: it"):
        read_fcs(path.parent)


WHOLE = [
    fcs_bytes(events(), FLOW, {"SPILL": SPILL}),
    fcs_bytes(events().astype(int), MASS, {"$P2E": "4,0", "$P3G": 2}, bits=[16, 24, 16, 32]),
]


@SEEDED
@given(st.sampled_from(WHOLE), st.data())
def test_a_file_cut_anywhere_is_refused(path, whole, data):
    kept = data.draw(st.integers(0, len(whole) - 1) | st.integers(4096, len(whole) - 1))
    path.write_bytes(whole[:kept])
    with pytest.raises(ValueError, match=r"tube\.fcs"):
        read_fcs(path)


@SEEDED
@given(
    st.sampled_from(WHOLE),
    st.lists(
        st.tuples(st.integers(0, 500), st.sampled_from(b"0129/,$- \0\xff") | st.integers(0, 255)),
        min_size=1,
        max_size=3,
    ),
)
def test_a_damaged_file_is_refused_by_name_or_has_all_its_events(path, whole, changes):
    damaged = bytearray(whole)
    for position, byte in changes:
        damaged[position] = byte
    path.write_bytes(damaged)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            shape = read_fcs(path).shape
        except ValueError as error:
            assert "tube.fcs" in str(error)
        else:
            assert shape == (20, 4)


def test_values_that_are_not_finite_are_reported(path):
    with pytest.warns(UserWarning, match=r"tube\.fcs has values that are not finite in 'FL2'"):
        read_fcs(save(path, [[1, np.nan, 2]], THREE))


def independent_values(path):
    """flowio's, but for two files that it cannot read, which follow the standard here."""
    if "24bit" in path.name:
        data = path.read_bytes()[4096:559120]
        stored = np.array([int.from_bytes(data[at : at + 3]) for at in range(0, len(data), 3)])
        time, scatter, log = np.split(stored.reshape(-1, 8), [1, 3], axis=1)
        return np.hstack([time % 2**15 / 1000, scatter, 10 ** (4 * log / 1024)])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        file = flowio.FlowData(path, ignore_offset_error=True, nextdata_offset=0)
    if "s1400" in path.name:
        file.text["timestep"] = "1"  # the publisher masked it
    return file.as_array()


@pytest.mark.real_data
def test_every_instrument_agrees_with_an_independent_reader_and_is_written_back(data_dir, tmp_path):
    folder = data_dir / "raw" / "instruments"
    rows = [line.split("\t") for line in (folder / "MANIFEST.tsv").read_text().splitlines()[1:]]
    assert len(rows) == 19
    for name, *_, shape in rows:
        stored = read_fcs(folder / name, compensate=False)
        assert f"{stored.n_obs} x {stored.n_vars}" == shape
        assert_allclose(stored.X, independent_values(folder / name), rtol=1e-6, err_msg=name)

        linear, adata = read_fcs(folder / name), read_fcs(folder / name, cofactor=150)
        (written,) = write_fcs(adata, tmp_path, layer=None)
        assert_allclose(by_flowio(written)[1], linear.X, rtol=2e-6, err_msg=name)
        again = read_fcs(written, cofactor=150)
        assert_allclose(again.X, adata.X, rtol=1e-6, err_msg=name)
        assert again.var.equals(adata.var), name
