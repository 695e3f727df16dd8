"""How a measure is stored: an entry in a file's header, and a few arrays."""

from typing import Any

from imgcluster.cues.choosing import cue_named
from imgcluster.cues.embeddings import CosineMeasure
from imgcluster.cues.faces import FaceMeasure
from imgcluster.cues.paper import PaperMeasure
from imgcluster.cues.structure import Structure
from imgcluster.reading.region import EVERYTHING, Region
from imgcluster.similarity.blend import Blend, ThumbnailTerm, VectorTerm
from imgcluster.similarity.measure import Measure
from imgcluster.store.older_models import Format1Measure, Format2Blend, Format2Faces

_PICTURES = ("wavelet", "any_orientation")
_BLEND = (*_PICTURES, "framed", "relit", "levelled")
# For each stored kind, its class and the fields that the header holds.
_KINDS: dict[str, tuple[type[Measure], tuple[str, ...]]] = {
    "blend": (Blend, _BLEND),
    "paper": (PaperMeasure, _PICTURES),
    "faces": (FaceMeasure, ()),
    "cosine": (CosineMeasure, ("length",)),
    "chroma": (Format1Measure, (*_PICTURES, "color")),
    "blend_2": (Format2Blend, _BLEND),
    "faces_2": (Format2Faces, ()),
}
_TERM = ("scale", "share", "sketch_scale")


def stored(measure: Measure) -> tuple[dict[str, Any], dict[str, Any]]:
    """What goes in the header, and the arrays."""
    kind = next(kind for kind, (cls, _) in _KINDS.items() if type(measure) is cls)
    entry: dict[str, Any] = {name: getattr(measure, name) for name in _KINDS[kind][1]}
    arrays: dict[str, Any] = {}
    if isinstance(measure, Blend):
        first = measure.thumbnail_term
        entry["structure_scale"] = first.scale if first else 0.0
        entry["structure_sketch_scale"] = first.sketch_scale if first else 1.0
        entry["turned"], entry["region"] = measure.turned, measure.region
        entry["cues"] = []
        for term in measure.vector_terms:
            name = term.cue.name
            entry["cues"].append({"name": name} | {key: getattr(term, key) for key in _TERM})
            entry[name] = term.cue.state()
            arrays |= {f"mean_{name}": term.mean, f"axes_{name}": term.axes}
    return {"kind": kind} | entry, arrays


def restored(entry: dict[str, Any], arrays: Any) -> Measure:
    cls, names = _KINDS[entry["kind"]]
    values = {name: entry[name] for name in names}
    if issubclass(cls, Blend):
        first = ThumbnailTerm(
            Structure(), entry["structure_scale"], entry["structure_sketch_scale"]
        )
        values["thumbnail_term"] = first if first.scale else None
        values["turned"] = tuple(entry.get("turned", ()))
        values["region"] = Region.from_lists(*entry.get("region", EVERYTHING))
        values["vector_terms"] = tuple(_term(each, entry, arrays) for each in entry["cues"])
    return cls(**values)


def _term(own: dict[str, Any], entry: dict[str, Any], arrays: Any) -> VectorTerm:
    name = own["name"]
    return VectorTerm(
        cue=cue_named(name, **(entry.get(name) or {})),
        mean=arrays[f"mean_{name}"],
        axes=arrays[f"axes_{name}"],
        **{key: own[key] for key in _TERM},
    )
