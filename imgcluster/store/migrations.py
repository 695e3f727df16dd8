"""Older formats of result.npz, rewritten in memory as the current one."""

from typing import Any

import numpy as np

from imgcluster.networks.weights import EFFICIENTNET
from imgcluster.reading.images import SOURCE

Header = dict[str, Any]
Arrays = dict[str, np.ndarray]


def brought_up_to_date(header: Header, stored: Any) -> tuple[Header, Arrays]:
    arrays = dict(stored)
    if header["format_version"] == 1:
        _from_format_1(header, arrays)
    if header["format_version"] <= 2:
        _from_format_2(header, arrays)
    if header["format_version"] <= 3:
        _from_format_3(header, arrays)
    for part in filter(None, (header, header.get("whole"))):
        part["settings"].setdefault("words", None)
    for prefix in ("", "whole_"):
        if f"{prefix}inputs" in arrays:
            arrays.setdefault(f"{prefix}uncut", np.empty((len(arrays[f"{prefix}inputs"]), 0), "u1"))
    if header["settings"]["photos"] and not header["settings"]["network"]:
        _name_the_network(header)
    return header, arrays


def _name_the_network(header: Header) -> None:
    """While there was one built-in network, a result did not name it."""
    name = header["settings"]["network"] = EFFICIENTNET.name
    if header["command"]:
        header["command"] += ["--network", name]
    if header["measure"] and (cue := header["measure"].get("network")):
        cue["identity"] = name


def _from_format_3(header: Header, arrays: Arrays) -> None:
    """Format 3 took an edit of a picture for a duplicate, and did not compare metadata."""
    header["spares_proven"], header["lineage"] = False, ""
    header["known"] |= {key: [] for key in ("cleared", "borrowed", "denied", "lent", "filed")}
    header["bases"], header["learns"], header["twins"] = [], False, []
    arrays["unnamed"] = np.empty((len(header["paths"]), 0), np.int32)
    if header["measure"]:
        arrays["versions"] = arrays["duplicates"]
    else:
        arrays |= dict.fromkeys(("duplicates", "spare", "versions"), np.empty(0, np.intp))


def _from_format_2(header: Header, arrays: Arrays) -> None:
    """Format 2 turned no objects, and had no repeated shots, clear levels or hashes of names."""
    if measure := header["measure"]:
        measure["levelled"] = False
        if measure["kind"] in ("blend", "faces"):
            measure["kind"] += "_2"
        arrays["links"], arrays["link_distances"] = (
            arrays["neighbors"],
            arrays["neighbor_distances"],
        )
    header["known"]["unmatched"] = [[*row, ""] for row in header["known"]["unmatched"]]
    header["command"], header["new"] = [], []
    arrays["leaders"] = arrays["series"] = np.arange(len(header["paths"]))
    arrays |= {f"clear_{number}": np.array(False) for number in range(header["n_levels"])}


def _from_format_1(header: Header, arrays: Arrays) -> None:
    """Format 1 had one fixed measure for each preset, no confidence and no facts about files."""
    settings, model = header["settings"], header["model"]
    n = header["n_inputs"] = len(header["paths"])
    settings |= {"cues": None, "photos": False, "network": None, "faces": False}
    header["others"], arrays["inputs"], arrays["boxes"] = {}, np.arange(n), np.empty((n, 0), "i4")
    header |= {"notes": [], "known": {"names": [], "unmatched": []}, "nearest": None}
    arrays["known"] = np.full(n, -1)
    arrays["sources"], arrays["spare"] = np.zeros(n, SOURCE), np.zeros(n, bool)
    header["measure"] = model and {
        "kind": "paper" if settings["preset"] == "paper" else "chroma",
        "wavelet": settings["transform"],
        "any_orientation": settings["any_orientation"],
        "color": model["color"],
    }
    if length := arrays["embeddings"].shape[1]:
        header["measure"] = {"kind": "cosine", "length": length}
    for number in range(header["n_levels"]):
        arrays[f"confidence_{number}"] = np.full(n, np.nan, np.float32)
        arrays[f"mixed_{number}"] = np.zeros(len(arrays[f"separation_{number}"]), bool)
        arrays[f"names_{number}"] = np.full(len(arrays[f"separation_{number}"]), "")
