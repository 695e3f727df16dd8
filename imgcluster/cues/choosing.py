"""Which cues a run's settings ask for, and the measure that those give."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from typing import Any

from imgcluster import options
from imgcluster.cues.embeddings import CosineMeasure
from imgcluster.cues.faces import FaceMeasure
from imgcluster.cues.network import Network
from imgcluster.cues.paper import PaperMeasure
from imgcluster.cues.structure import Structure
from imgcluster.errors import InputError
from imgcluster.networks.built_in import UnavailableError
from imgcluster.networks.weights import EFFICIENTNET
from imgcluster.options import Settings
from imgcluster.reading.batches import Extractor
from imgcluster.reading.dataset import Dataset
from imgcluster.reading.thumbnails import has_color
from imgcluster.runtime.indexing import Array
from imgcluster.similarity.blend import Blend, ThumbnailTerm
from imgcluster.similarity.cue import Cue, VectorCue
from imgcluster.similarity.extractors import CueExtractor, ThumbnailExtractor
from imgcluster.similarity.measure import Measure
from imgcluster.similarity.weighing import fit_blend


def cue_named(name: str, **state: Any) -> Any:
    return import_module(f"imgcluster.cues.{name}").CUE(**state)


def read_with_cues(
    settings: Settings, embeddings: Any, read: Callable[[Extractor], Dataset]
) -> Dataset:
    """If --photos has images to see and cannot get DINOv2, EfficientNet may stand in."""
    try:
        return read(extractor_for(settings, embeddings))
    except UnavailableError as error:
        if not settings.network:
            note = f"--photos ran on EfficientNet-Lite0, which sorts worse than DINOv2. {error}"
            with suppress(UnavailableError):
                return read(extractor_for(replace(settings, network=EFFICIENTNET.name), None, note))
        raise


def extractor_for(settings: Settings, embeddings: Any, note: str = "") -> Extractor:
    """`note` says why the network stands in for another."""
    if settings.faces:
        return FaceMeasure().extractor(None)
    if settings.preset == "paper" or embeddings is not None:
        return ThumbnailExtractor()
    cues = [cue for cue in _listed(settings, colored=True) if isinstance(cue, VectorCue)]
    if settings.photos:
        network = Network.at(settings.network or options.NETWORKS[0])
        cues.append(replace(network, gray=settings.gray, note=note))
    return CueExtractor(tuple(cues), settings.any_orientation)


def as_run(settings: Settings, extractor: Extractor) -> tuple[Settings, list[str]]:
    """The settings with the network that really ran, and a note if that was a stand-in."""
    for cue in extractor.cues if isinstance(extractor, CueExtractor) else ():
        if isinstance(cue, Network):
            return replace(settings, network=cue.option), [cue.note] * bool(cue.note)
    return settings, []


def measure_for(
    settings: Settings,
    extractor: Extractor,
    embedding_length: int,
    sample: Array,
    n_jobs: int | None,
) -> Measure:
    """`sample` is as `fit_blend` takes it."""
    if embedding_length:
        return CosineMeasure(embedding_length)
    if settings.faces:
        return FaceMeasure()
    if not isinstance(extractor, CueExtractor):
        return PaperMeasure(settings.wavelet, settings.any_orientation)
    cues = _listed(settings, has_color(sample["whole"]["thumbnail"]))
    cues += [cue for cue in extractor.cues if cue.name not in options.CUES]
    structure = ThumbnailTerm(Structure())
    untreated = Blend(
        settings.wavelet, settings.any_orientation, structure, region=extractor.region
    )
    return fit_blend(untreated, cues, sample, n_jobs)


def _listed(settings: Settings, colored: bool) -> list[Cue]:
    """Those of `options.CUES` that are asked for, and that can be used."""
    asked = [cue_named(name) for name in settings.cues or options.CUES]
    if usable := [cue for cue in asked if not cue.needs_color or (colored and not settings.gray)]:
        return usable
    cause = "--gray drops it" if settings.gray else "the images are gray"
    others = " or ".join(name for name in options.CUES if name not in settings.cues)
    raise InputError(f"{asked[0].words.capitalize()} is the only cue, but {cause}. Add {others}.")
