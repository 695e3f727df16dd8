"""A result of the inputs alone, from one that also holds the examples that they were sorted by."""

from dataclasses import replace

import numpy as np

from imgcluster.grouping.findings import Centers, Findings, Level, Model, Twin
from imgcluster.names.known import Known, hashes_of
from imgcluster.reading.pairs import Pairs
from imgcluster.runtime.indexing import Array, ByImage, Reduction, look_up, members_of, places_of

_BY_IMAGE = "vectors whole_thumbnails spare density distinctiveness reach unnamed".split()
_NONE_NAMED = (
    "None of the images is like the sorted ones, so none has a name. If they only come from "
    "another camera, name a few of them once, or give them to assign, which takes off a tone."
)


def without_examples(whole: Findings, n_inputs: int) -> Findings:
    """The examples are the images that come after the first `n_inputs` inputs.

    Both results get the same levels. The clusters that hold only examples come last in `whole`.
    """
    model, shown = whole.require_model(), whole.inputs < n_inputs
    rows = np.flatnonzero(shown)
    counts = [len(np.unique(x.labels[shown & (x.labels >= 0)])) for x in whole.groupings]
    by_count = {count: at for at, count in enumerate(counts)} | {counts[whole.chosen]: whole.chosen}
    kept = [at for _, at in sorted(by_count.items())]
    ordered = [_inputs_first(whole.groupings[at], model.centers[at], shown) for at in kept]
    levels, centers = map(list, zip(*ordered, strict=True))
    model = replace(model, centers=centers, bases=[model.bases[at] for at in kept if model.bases])
    whole = replace(whole, groupings=levels, chosen=kept.index(whole.chosen), model=model)

    own = [_of_inputs(*both, shown) for both in ordered]
    any_named = whole.level.have_names(whole.labels[shown]).any()
    duplicates, twins = groups_of_inputs(
        model.duplicates, model.spare, shown, whole.paths, whole.sources
    )
    return replace(
        whole,
        paths=[whole.paths[row] for row in rows.tolist()],
        thumbnails=whole.thumbnails[rows],
        sources=whole.sources[rows],
        inputs=whole.inputs[rows],
        n_inputs=n_inputs,
        boxes=whole.boxes[rows],
        known=_known_of(whole.known, shown),
        groupings=[level for level, _ in own],
        model=replace(_model_of(model, shown), centers=[x for _, x in own], duplicates=duplicates),
        twins=twins,
        pairs=Pairs(pair for pair in whole.pairs.items() if max(pair) < len(rows)),
        worded=None,
        word_ids=None if whole.word_ids is None else whole.word_ids[rows],
        notes=whole.notes + ([] if any_named else [_NONE_NAMED]),
        whole=whole,
    )


def groups_of_inputs(
    duplicates: ByImage, spare: ByImage, shown: ByImage, paths: list[str], sources: ByImage
) -> tuple[ByImage, list[Twin]]:
    """The duplicate group of each shown image, and the other files of those groups."""
    numbers = renumbered(duplicates, shown)
    others = np.flatnonzero(~shown & (numbers >= 0))
    twins = [
        Twin(
            group=int(numbers[at]),
            path=paths[at],
            size=list(sources[at].tolist()[:3]),
            hash=digest,
            spare=bool(spare[at]),
        )
        for at, digest in zip(others.tolist(), hashes_of(sources[others]), strict=True)
    ]
    return numbers[shown], twins


def renumbered(groups: ByImage, shown: ByImage) -> ByImage:
    """Only the groups that hold a shown image keep a number."""
    return look_up(places_of(np.isin(np.arange(groups.max() + 1), groups[shown])), groups)


def _inputs_first(level: Level, centers: Centers, shown: ByImage) -> tuple[Level, Centers]:
    sizes = np.bincount(level.labels[shown & (level.labels >= 0)], minlength=len(level.names))
    order = np.argsort(-sizes, kind="stable")
    level = level._replace(
        labels=look_up(np.argsort(order), level.labels),
        separation=level.separation[order],
        mixed=level.mixed[order],
        names=level.names[order],
    )
    return level, Centers(*(images[order] for images in centers))


def _of_inputs(level: Level, centers: Centers, shown: ByImage) -> tuple[Level, Centers]:
    """A centre that is an example gives way to the nearest input. All names stay, for `predict`."""
    labels, distances = level.labels[shown], level.distances[shown]
    nearest = np.array([x[distances[x].argmin()] for x in members_of(labels)], np.intp)
    count = len(nearest)
    level = level._replace(
        labels=labels,
        distances=distances,
        confidence=level.confidence[shown],
        separation=level.separation[:count],
        mixed=level.mixed[:count],
    )
    places = (places_of(shown)[images[:count]] for images in centers)
    return level, Centers(*(np.where(own >= 0, own, nearest) for own in places))


def _model_of(model: Model, shown: ByImage) -> Model:
    def lists(indices: ByImage, distances: ByImage) -> tuple[Array, Array]:
        indices = look_up(places_of(shown), indices[shown]).astype(np.int32)
        order = np.argsort(indices < 0, 1, kind="stable")
        distances = np.where(indices >= 0, distances[shown], np.inf)
        return np.take_along_axis(indices, order, 1), np.take_along_axis(distances, order, 1)

    def firsts(leaders: ByImage) -> ByImage:
        series = Reduction.by_key(leaders[shown])
        return series.up[series.down]

    neighbors, neighbor_distances = lists(model.neighbors, model.neighbor_distances)
    links, link_distances = lists(model.links, model.link_distances)
    return replace(
        model,
        **{name: getattr(model, name)[shown] for name in _BY_IMAGE},
        versions=renumbered(model.versions, shown)[shown],
        neighbors=neighbors,
        neighbor_distances=neighbor_distances,
        links=links,
        link_distances=link_distances,
        leaders=firsts(model.leaders),
        series=firsts(model.series),
    )


def _known_of(known: Known, shown: ByImage) -> Known:
    place = places_of(shown).tolist()
    return known._replace(
        name_ids=known.name_ids[shown],
        cleared=tuple(place[image] for image in known.cleared if shown[image]),
        borrowed=tuple(place[image] for image in known.borrowed if shown[image]),
        denied=tuple((place[image], name) for image, name in known.denied if shown[image]),
        lent=tuple((place[image], name) for image, name in known.lent if shown[image]),
        filed=(),
    )
