"""One function for each data set. The package's own loaders do the work where there is one."""

import re
from collections.abc import Iterable
from typing import Any

import flowio
import numpy as np
import pandas as pd
from anndata import AnnData

import scanpy_cremid as scc
from scanpy_cremid.datasets import _hipc

from .files import fetch, read_flow_set, read_r

# A sample's transformed values, and its columns of ``obs``: scalars, or a value for each cell.
Sample = tuple[pd.DataFrame, dict[str, Any]]


def _joined(samples: Iterable[Sample]) -> AnnData:
    values, frames = [], []
    for cells, columns in samples:
        values.append(cells.rename(columns=str))
        frames.append(pd.DataFrame(columns, index=cells.index, dtype=object))
    obs = pd.concat(frames, ignore_index=True).rename(index=str)
    obs = obs.map(str, na_action="ignore").astype("category")
    cells = pd.concat(values)
    return AnnData(cells.to_numpy(np.float32), obs=obs, var=pd.DataFrame(index=cells.columns))


def hipc_yale() -> AnnData:
    # The registry names the other donors' files as donor 1228's, so that one reader serves all.
    folders = {"1228": _hipc.fetch("hipc"), "1349": fetch("hipc_1349"), "1369": fetch("hipc_1369")}
    samples = []
    for donor, folder in folders.items():
        for stem in ("FTV_1", "FTV_2", "FTV_3"):
            values, obs = _hipc._read_sample(folder, stem)
            obs = obs.assign(donor=donor, sample=obs["sample"].str.replace("1228", donor))
            columns = obs[["sample", "batch", "donor", "replicate", "cell_type", "lineage"]]
            samples.append((pd.DataFrame(values, obs.index, _hipc.MARKERS), dict(columns)))
    return _joined(samples)


def hipc_centers() -> AnnData:
    adata = scc.datasets.hipc()
    return adata[adata.obs["replicate"] == "A"].copy()


def krieg_pd1() -> AnnData:
    adata = scc.datasets.krieg()
    conditions = {"HD": "healthy donor", "NR": "non-responder", "R": "responder"}
    adata.obs["condition"] = adata.obs["group"].cat.rename_categories(conditions)
    adata.obs["donor"] = adata.obs["donor_id"]
    return adata[:, adata.var["is_marker"]].copy()


def himc_pbmc_2plates() -> AnnData:
    """Published already transformed. The ``CD45BC`` columns are barcodes."""
    folder, samples = fetch("himc"), []
    for name in ("example_reference", "example_query"):
        cells = read_r(folder / f"{name}.rda")
        markers = cells.loc[:, "CD16":"CLA"].filter(regex="^(?!CD45BC)")
        plate = cells["batch"]
        samples.append(
            (markers, {"sample": plate, "batch": plate, "cell_type": cells.get("celltype")})
        )
    return _joined(samples)


def samusik01_2k() -> AnnData:
    """Published already transformed, with the gates as numbers."""
    cells = read_r(fetch("samusik") / "samusik_cells.rda")
    gates = cells["label"].map("gate {:.0f}".format, na_action="ignore")
    return _joined([(cells.loc[:, "Ter119":"MHCII"], {"sample": "01", "cell_type": gates})])


def multicenter_cytof() -> AnnData:
    """15,000 random cells of each sample. Names and batches are model-labelled: it has none."""
    folder, rng, samples = fetch("multicenter"), np.random.default_rng(0), []
    markers = ["CCR6", "CD20", "CD45", "CD14", "CD16", "CD8", "CD3", "CD4"]
    names = np.array(["unassigned", "B cells", "CD4 T cells", "CD8 T cells", "Monocytes"])
    for number in range(1, 17):
        cells = pd.read_csv(folder / f"sample{number}.csv", names=markers)
        gates = np.loadtxt(folder / f"labels{number}.csv", dtype=int)
        rows = np.sort(rng.choice(len(cells), 15_000, replace=False))
        obs = {
            "sample": f"s{number:02}",
            "batch": "AB"[number > 8],
            "cell_type": names[gates[rows]],
        }
        samples.append((np.arcsinh(cells.iloc[rows] / 5), obs))
    return _joined(samples)


def spectre_cns_wnv() -> AnnData:
    """The authors' 20,000 labelled cells are found among all cells by their values."""
    folder, samples = fetch("spectre"), []
    labelled = read_r(folder / "demo.data.RData").rename(columns=str)
    for _, row in pd.read_csv(folder / "sample.details.csv").iterrows():
        cells = pd.read_csv(folder / row["Filename"])
        known = labelled[labelled["FileName"] == row["Filename"]].drop_duplicates(list(cells))
        gates = cells.merge(known, how="left", on=list(cells))["Population"]
        name = row["Sample"].partition("_")[2]
        obs = {"sample": name, "batch": row["Batch"], "condition": row["Group"], "cell_type": gates}
        samples.append((np.arcsinh(cells / 1000), obs))
    return _joined(samples)


def cytonorm_controls() -> AnnData:
    samples = []
    for path in sorted(fetch("cytonorm").glob("*.fcs")):
        fcs = flowio.FlowData(str(path))
        cells = pd.DataFrame(fcs.as_array(preprocess=False), columns=fcs.pns_labels)
        cells = cells.drop(columns="").loc[:, "CD235ab_CD61":"CD56"]
        _, batch, *_, volunteer = path.stem.split("_")
        obs = {"sample": f"{batch}_{volunteer}", "batch": batch, "donor": f"volunteer{volunteer}"}
        samples.append((np.arcsinh(cells / 5), obs))
    return _joined(samples)


def bcrxl_paired() -> AnnData:
    folder, samples = fetch("bcrxl"), []
    panel = read_r(folder / "PBMC_panel.rda").astype(str)
    panel = panel.sort_values("marker_class", ascending=False, kind="stable")
    sheet = read_r(folder / "PBMC_md.rda").itertuples()
    for (cells, _), row in zip(read_flow_set(folder / "PBMC_fs.rda"), sheet, strict=True):
        cells = cells[panel["fcs_colname"]].set_axis(list(panel["antigen"]), axis=1)
        obs = {"sample": row.sample_id, "condition": row.condition, "donor": row.patient_id}
        samples.append((np.arcsinh(cells / 5), obs))
    adata = _joined(samples)
    adata.var["marker_class"] = pd.Categorical(panel["marker_class"].to_numpy(str))
    return adata


def cell_lines() -> AnnData:
    parts = read_r(fetch("cell_lines") / "cell_lines.rda")
    cells = parts["scaled_pcs"].rename(columns=lambda name: re.sub("^X", "PC", name))
    batch, gates = parts["meta_data"]["dataset"], parts["meta_data"]["cell_type"]
    return _joined([(cells, {"sample": batch, "batch": batch, "cell_type": gates})])


def hd_replicates() -> AnnData:
    samples = []
    for cells, row in read_flow_set(fetch("hd") / "HD.RData"):
        obs = {"sample": row.name, "specimen": str(row.name).rpartition("_")[0]}
        samples.append((np.arcsinh(cells[["CD45", "CD3", "CD4", "CD8", "CD19"]] / 5000), obs))
    return _joined(samples)


def itn() -> AnnData:
    samples = []
    for cells, row in read_flow_set(fetch("itn") / "ITN.rda"):
        cells = cells[["CD3", "CD4", "CD8", "CD69", "HLADr"]].rename(columns=str.upper)
        obs = {"sample": row.name, "donor": row["PatientID"], "condition": row["GroupID"]}
        samples.append((np.arcsinh(cells / 5), obs | {"batch": f"site{row['SiteCode']}"}))
    return _joined(samples)


BUILDERS = {
    "hipc_yale": hipc_yale,
    "hipc_centers": hipc_centers,
    "bodenmiller_stim": scc.datasets.bodenmiller,
    "krieg_pd1": krieg_pd1,
    "multicenter_cytof": multicenter_cytof,
    "himc_pbmc_2plates": himc_pbmc_2plates,
    "samusik01_2k": samusik01_2k,
    "spectre_cns_wnv": spectre_cns_wnv,
    "cytonorm_controls": cytonorm_controls,
    "bcrxl_paired": bcrxl_paired,
    "cell_lines": cell_lines,
    "hd_replicates": hd_replicates,
    "itn": itn,
}
