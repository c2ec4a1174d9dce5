"""Sample and panel sheets as people save them."""

import datetime
import unicodedata

import anndata as ad
import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from scanpy_cremid.io import read_fcs
from tests.io.files import MASS, events, save

CSV = "file,donor,site,dose\nb.fcs,02,Köln,1.5\na.fcs,01,Orléans,0.25\n"
EXPECTED = {"donor": ["01", "02"], "site": ["Orléans", "Köln"], "dose": [0.25, 1.5]}
GERMAN = CSV.replace(",", ";").replace("1.5", "1,5").replace("0.25", "0,25")
SAVED = {
    "plain": CSV.encode(),
    "semicolons and decimal commas": GERMAN.encode("cp1252"),
    "a line that names the delimiter": f"sep=;\n{GERMAN}".encode(),
    "quoted decimal commas": CSV.replace("1.5", '"1,5"').replace("0.25", '"0,25"').encode(),
    "byte order mark": CSV.replace("\n", "\r\n").encode("utf-8-sig"),
    "unicode text": CSV.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CSV.encode("utf-16-be"),
    "macintosh": unicodedata.normalize("NFD", CSV).replace("\n", "\r").encode(),
    "titles": f"Files,,,\nSaved:,today,,\n\n{CSV}".encode(),
    "titles and another header": f"My study\nby,me\n{CSV.replace('file', 'Datei')}".encode(),
    "empty rows and columns": "".join(f",{row},,\n,,,,,,\n\n" for row in CSV.split()).encode(),
    "stray spaces": CSV.replace(",", " \xa0, ").encode(),
    "letter case": CSV.replace("file", "FILE").replace("a.fcs", "A.FCS").encode(),
    "no suffixes": CSV.replace(".fcs", "").encode(),
    "folders": CSV.replace("b.fcs", r"D:\raw\b.fcs").replace("a.fcs", "../a.fcs").encode(),
    "pasted twice": (CSV + CSV).encode(),
    "from R": '"","dose","donor","site","x"\n"1",1.5,"02","Köln",b\n2,.25,"01",Orléans,a'.encode(),
}


@pytest.fixture
def study(tmp_path):
    for name in "ab":
        save(tmp_path / f"{name}.fcs")
    return tmp_path


def sheet(folder, content):
    (folder / "sheet.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / "sheet.csv"


def joined(folder, samples):
    samples = sheet(folder, samples) if isinstance(samples, str | bytes) else samples
    return read_fcs(folder, samples=samples).obs.drop_duplicates("sample")


@pytest.mark.parametrize("form", SAVED)
def test_every_form_of_a_sheet_gives_the_same_columns(study, form):
    assert joined(study, SAVED[form])[list(EXPECTED)].to_dict("list") == EXPECTED


def test_a_workbook_with_both_sheets(study):
    book = openpyxl.Workbook()
    for row in [["channel", "antigen"], ["Er170Di", "CD3e"]]:
        book.active.append(row)
    page = book.create_sheet()
    page.append(["My study"])
    page.append([])
    page.append(["file", "donor", "site", "dose", "batch", "day"])
    page.append(["b.fcs", 2, "Köln ", 1.5, "first", datetime.date(2020, 2, 1)])
    page.append(["a.fcs", "01", "Orléans", 0.25, None, datetime.date(2020, 1, 2)])
    page["B4"].number_format = "00"
    page.merge_cells("A1:F1")
    page.merge_cells("E4:E5")
    book.save(path := study / "study.xlsx")
    more = {"batch": ["first", "first"], "day": ["2020-01-02", "2020-02-01"]}
    assert joined(study, path).iloc[:, 2:].to_dict("list") == EXPECTED | more
    assert "CD3e" in read_fcs(study, panel=path).var_names


@pytest.mark.parametrize("index", [None, "file"])
def test_a_frame_keeps_its_types_and_is_left_alone(study, index):
    arms = pd.Categorical(["low", "high"], ["none", "low", "high"], ordered=True)
    frame = pd.DataFrame({"file": ["b", "a"], "arm": arms, "id": ["1", "2"], "mixed": [1, "x"]})
    frame = frame.set_index(index) if index else frame
    before = frame.copy()
    obs = joined(study, frame)
    assert list(obs["arm"].cat.categories) == ["low", "high"]
    assert obs[["arm", "id", "mixed"]].to_numpy().tolist() == [
        ["high", "2", "x"],
        ["low", "1", "1"],
    ]
    assert frame.equals(before)


@pytest.mark.parametrize(
    ("delimiter", "cells", "expected"),
    [
        (",", ["1", "-20"], [1, -20]),
        (",", ["1.1", "1.10"], ["1.1", "1.10"]),
        (",", ["1E3", "2E4"], ["1E3", "2E4"]),
        (",", ["1e-3", "2.5E+04"], [0.001, 25000]),
        (",", ["12345678901234567", "2"], ["12345678901234567", "2"]),
        (",", ["1.250", "2"], [1.25, 2]),
        (";", ["1,250", "2"], [1.25, 2]),
        (";", ["1.250,5", "2"], [1250.5, 2]),
        (";", ["1.250", "0.5"], [1.25, 0.5]),
        ("\t", ["1,250,000", "1,000"], [1_250_000, 1000]),
        (",", ["TRUE", "false"], [True, False]),
        (",", ["None", "yes"], ["None", "yes"]),
    ],
    ids=str,
)
def test_types(study, delimiter, cells, expected):
    text = "file|x\na|{}\nb|{}".format(*cells).replace("|", delimiter)
    assert joined(study, text)["x"].tolist() == expected


@pytest.mark.parametrize("text", ["file;x\na;1.250\nb;2", "file\tx\na\t1,250\nb\t2"])
def test_a_doubtful_number_stays_text(study, text):
    with pytest.warns(UserWarning, match="'x'.*'1.250' could have a decimal mark"):
        assert joined(study, text)["x"].iloc[1] == "2"


def test_gaps_and_slashes_can_be_saved(study):
    text = "file,mg/kg,control,arm,notes\na,NA,TRUE,,\nb,2,,x,"
    read_fcs(study, samples=sheet(study, text)).write_h5ad(study / "saved.h5ad")
    obs = ad.read_h5ad(study / "saved.h5ad").obs.iloc[[0, -1]]
    assert obs[["mg_kg", "control", "arm", "notes"]].isna().to_numpy().tolist() == [
        [True, False, True, True],
        [False, True, False, True],
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("file,x\na,1\nc,2", "no row for 'b'.*rows for 'c' match no file"),
        ("file,x\na,1\nb,2\nB.fcs,3", "disagree for 'b'"),
        ("file,x\nc,1", "no column of file names, such as 'a'"),
        ("", "no column of file names"),
        ("a,1\nb,2", "no header"),
        ("file,x,x\na,1,2\nb,1,2", "several columns named 'x'"),
        ("file,dose,arm\na,1,5,x\nb,2,y", "Row 2 .* more cells than its header"),
        ('file,x\na,"1\nb,2', "no row for 'b'"),
        ("tube,paired with\na,b\nb,a", "'tube' and 'paired with' could both"),
        (b"\xd0\xcf\x11\xe0", "old format"),
        (b"PK\x03\x04", "Excel workbook"),
    ],
)
def test_a_faulty_sheet_is_refused(study, text, message):
    with pytest.raises(ValueError, match=message) as caught:
        joined(study, text)
    assert "sheet.csv" in str(caught.value)


@pytest.mark.parametrize(
    ("text", "message", "column"),
    [
        ("tube,x\nc,z\na,p\nb,q", "files that were not read: 'c'", "x"),
        ("file,sample\na,p\nb,q", "sample_in_sheet", "sample_in_sheet"),
    ],
)
def test_a_doubtful_sheet_is_reported(study, text, message, column):
    with pytest.warns(UserWarning, match=message):
        obs = joined(study, text)
    assert (list(obs["sample"]), list(obs[column])) == (["a", "b"], ["p", "q"])


@pytest.mark.parametrize("slip", ["nr", "NR.", "\uff2e\uff32"])
def test_values_that_look_alike_are_reported_and_kept(study, slip):
    with pytest.warns(UserWarning, match=f"letter case.*'NR', '{slip}'"):
        assert list(joined(study, f"file,x\na,NR\nb,{slip}")["x"]) == ["NR", slip]


def test_a_word_among_numbers_is_reported(study):
    for name in "cd":
        save(study / f"{name}.fcs")
    text = "file,age\na,31\nb,45\nc,52\nd,"
    with pytest.warns(UserWarning, match="'age'.*numbers but for 'about 60'"):
        assert joined(study, text + "about 60")["age"].iloc[0] == "31"
    assert_array_equal(joined(study, text + "#DIV/0!")["age"], [31, 45, 52, np.nan])


def test_row_numbers_are_not_taken_for_numbered_files(tmp_path):
    for name in "12":
        save(tmp_path / f"{name}.fcs")
    assert list(joined(tmp_path, "n,File name,x\n1,2,p\n2,1,q")["x"]) == ["q", "p"]


def test_accents_match_in_either_form(tmp_path):
    save(tmp_path / unicodedata.normalize("NFD", "Köln.fcs"))
    assert list(joined(tmp_path, "file,x\nKÖLN,p")["sample"]) == ["Köln"]


@pytest.mark.parametrize(
    "text",
    [
        "channel,antigen\nEr170Di,CD3e\nIr191Di,DNA",
        "Panel 3\n\nTarget;Metal\n170Er_CD3e;170Er\nDNA;ir191di",
        "fcs_colname,antigen,marker_class\nEr170Di,CD3e,type\nGd160Di,,none\nIr191Di,DNA,",
        "channel,marker,Is marker\nEr170Di,CD3e,x\nGd160Di,CD14,\nIr191Di,DNA,no",
    ],
)
def test_a_panel_names_and_chooses_the_markers(study, text):
    var = read_fcs(study, panel=sheet(study, text)).var
    assert var["is_marker"].to_dict() == {"Time": False, "CD3e": True, "CD14": False, "DNA": False}


def test_a_list_of_markers_may_hold_channels_too(study):
    var = read_fcs(study, panel=sheet(study, "marker\nTime\ncd3\n191Ir_DNA1")).var
    assert var["is_marker"].to_dict() == {"Time": False, "CD3": True, "CD14": False, "DNA1": False}


def test_a_panels_columns_join_var(study):
    panel = pd.DataFrame({"marker": ["cd14", "CD3"], "class": ["b", "a"], "Cofactor": [9, 2]})
    adata = read_fcs(study / "a.fcs", panel=panel)
    assert list(adata.var["class"].iloc[1:3]) == ["a", "b"]
    assert_allclose(adata.X[:, 1:3], np.arcsinh(events()[:, 1:3] / [2, 9]), rtol=1e-6)
    assert_array_equal(read_fcs(study, panel=panel, cofactor=5).var["cofactor"], [np.nan, 5, 5, 5])
    adata.write_h5ad(study / "saved.h5ad")


def test_a_panel_unites_files_that_label_a_channel_differently(study):
    save(study / "b.fcs", channels=MASS | {"Er170Di": "", "Gd160Di": "CD14 clone M5E2"})
    panel = sheet(study, "channel,antigen\nEr170Di,CD3\nGd160Di,CD14")
    assert_array_equal(read_fcs(study, panel=panel).X[20:], events())


def test_a_panel_that_would_merge_two_stainings_is_reported(study):
    save(study / "b.fcs", channels=MASS | {"Er170Di": "CD14", "Gd160Di": "CD3"})
    with pytest.warns(UserWarning, match=r"'CD14' in b\.fcs is now 'CD3'"):
        read_fcs(study, panel=sheet(study, "channel,antigen\nEr170Di,CD3\nGd160Di,CD14"))


def test_a_faulty_panel(study):
    with pytest.warns(UserWarning, match="no file has: 'Yb174Di'"):
        read_fcs(study, panel=sheet(study, "channel,antigen\nEr170Di,CD3\nYb174Di,CD4"))
    with pytest.raises(ValueError, match="'Er170Di' as both 'CD3' and 'CD4'"):
        read_fcs(study, panel=sheet(study, "channel,antigen\nEr170Di,CD3\n170Er,CD4"))
    with pytest.raises(ValueError, match="no column of channels"):
        read_fcs(study, panel=sheet(study, CSV))
