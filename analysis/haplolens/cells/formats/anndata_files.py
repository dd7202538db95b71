"""AnnData files with scgenome's names: reads in X, the layers `copy` and `state`, and bins in `var`."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import h5py
import numpy as np
import pandas as pd

from haplolens.cells.formats.bin_tables import LAYERS, Binned, check_size
from haplolens.cells.result import MAX_COPIES, Result, names_beside
from haplolens.core.counts import MISSING
from haplolens.core.errors import InputError, listing
from haplolens.core.files.hdf5 import created
from haplolens.core.files.intervals import check_disjoint, ordered_bins
from haplolens.core.files.writing import replacing

if TYPE_CHECKING:
    from anndata import AnnData
    from scipy.sparse import sparray

_OUR_LAYERS = {
    "reads": "reads", "alleleA": "a_count", "alleleB": "b_count",
    "state": "state", "copy": "copy", "A": "copies_a", "B": "copies_b", "state_a": "copies_a", "state_b": "copies_b",
}  # fmt: skip


def _open(path: Path) -> "AnnData":
    import anndata

    try:
        with h5py.File(path, "r") as file:
            shape = [len(file[axis][file[axis].attrs["_index"]]) for axis in ("obs", "var")]
        check_size(shape[0], shape[1], path)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return anndata.read_h5ad(path)
    except InputError:
        raise
    except Exception as error:  # h5py and anndata raise many kinds
        remedy = "If it is an .h5ad file, copy it again or save it with a recent anndata."
        raise InputError(f"this is not a readable AnnData file ({error})", file=path, remedy=remedy) from None


def _layer(matrix: "np.ndarray | sparray", name: str) -> np.ndarray | None:
    """A matrix in our type; None if it should hold counts and does not."""
    values = matrix.toarray() if hasattr(matrix, "toarray") else np.asarray(matrix)
    kind, absent = LAYERS[name]
    if name == "copy":
        return values.astype(kind)
    values = np.where(np.isfinite(values) & (values >= 0), values, np.int32(absent))
    if (values % 1 != 0).any():
        return None
    return np.minimum(values, MAX_COPIES // 2 if kind is np.int8 else 2**30).astype(kind)


def read_anndata(path: Path) -> Binned:
    data = _open(path)
    absent = [column for column in ("chr", "start", "end") if column not in data.var]
    if absent or not data.n_obs or not data.n_vars:
        problem = f"`var` has no column {listing(absent)}" if absent else "it has no cells or no bins"
        raise InputError(problem, file=path, remedy="Give an AnnData of cells by genomic bins, as scgenome writes.")
    if data.obs_names.has_duplicates:
        problem = f"cell {data.obs_names[data.obs_names.duplicated()][0]} is listed twice"
        raise InputError(problem, file=path, remedy="Make the names in `obs` unique.")
    var = data.var
    bins, order, notes = ordered_bins(var["chr"].astype(str), var["start"].to_numpy(), var["end"].to_numpy(), path)
    check_disjoint(bins, path)
    matrices = {"reads": data.X} | {
        ours: data.layers[name] for name, ours in _OUR_LAYERS.items() if name in data.layers
    }
    read = {name: _layer(matrix, name) for name, matrix in matrices.items() if matrix is not None}
    layers = {name: layer[:, order] for name, layer in read.items() if layer is not None}
    of_alleles = {"reads", "a_count", "b_count"} <= set(layers) and "reads" not in data.layers
    if of_alleles and (layers["reads"].clip(0) == layers["a_count"] + layers["b_count"]).all():
        del layers["reads"]
        notes.append(f"X of {path.name} is alleleA + alleleB, which is no depth, and was left out.")
    if not {"reads", "state", "copies_a"} & set(layers):
        raise InputError(
            "X does not hold whole read counts", file=path, remedy="Put raw reads in X or in a layer `reads`."
        )
    tracks = {name: var[name].to_numpy(float)[order] for name in ("gc", "map", "normal") if name in var}

    def texts(*columns: str) -> list[str]:
        column = next((data.obs[name] for name in columns if name in data.obs), [""] * data.n_obs)
        return ["" if pd.isna(value) else str(value) for value in column]

    cells = list(zip(texts("sample_id", "sample"), map(str, data.obs_names), strict=True))
    clones = {cell: clone for cell, clone in zip(cells, texts("cluster_id", "clone_id"), strict=True) if clone}
    return Binned(path=path, cells=cells, bins=bins, layers=layers, tracks=tracks, clones=clones, notes=notes)


def as_anndata(result: Result, depth: np.ndarray, tracks: dict[str, np.ndarray]) -> "AnnData":
    """`depth` is (cell, bin) reads and `tracks` are (bin,), in the result's bins."""
    import anndata

    def with_nan(matrix: np.ndarray) -> np.ndarray:
        return np.where(matrix == MISSING, np.float32(np.nan), matrix.astype(np.float32))

    evidence, calls = result.evidence, result.calls
    var = result.bins.to_frame().rename(columns={"chromosome": "chr"}).assign(**tracks)
    var["start"] += 1
    var.index = pd.Index(var["chr"] + ":" + var["start"].astype(str) + "-" + var["end"].astype(str), name="bin")
    names = {"cell": "cell_id", "sample": "sample_id", "clone": "cluster_id", "reads": "total_mapped_reads"}
    cells = result.cells_for_scripts()
    ours = cells.drop(columns=result.annotation_names).rename(columns=names)
    theirs = cells[result.annotation_names]
    # AnnData stores text with gaps only as categories.
    theirs = theirs.astype(dict.fromkeys(theirs.select_dtypes(exclude="number"), "category"))
    # A column's name becomes a path in the file, and AnnData keeps `_index` for itself.
    free = names_beside((name.replace("/", "_") for name in theirs), [*ours, "cell_order", "_index", "."])
    theirs = theirs.set_axis(free, axis=1)
    obs = ours.join(theirs).assign(cell_order=np.argsort(result.clones.order)).set_index("cell_id")
    layers = {"copy": evidence.ratio * calls.scale[:, None].astype(np.float32), "state": with_nan(calls.total)}
    if evidence.has_alleles:
        covered = evidence.a.astype(np.float32) + evidence.b
        layers |= {
            "A": with_nan(calls.copies[..., 0]),
            "B": with_nan(calls.copies[..., 1]),
            "alleleA": evidence.a,
            "alleleB": evidence.b,
            "totalcounts": covered,
            "BAF": evidence.b / np.where(covered > 0, covered, np.nan),
        }
    return anndata.AnnData(with_nan(depth), obs=obs, var=var, layers=layers)


def write_anndata(data: "AnnData", path: Path) -> None:
    """AnnData's own `write_h5ad` crashes the interpreter on a full disk."""
    import anndata

    data.strings_to_categoricals()
    with replacing(path) as temporary, created(temporary) as file:
        anndata.io.write_elem(file, "/", data, dataset_kwargs={"compression": "gzip"})
