"""What words add to a run: the vectors that it keeps, and what it has to say of them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from imgcluster.errors import InputError
from imgcluster.grouping.findings import Findings, Seen, Worded
from imgcluster.grouping.matching import Matches
from imgcluster.names.features import Features
from imgcluster.names.guessing import Guesser
from imgcluster.names.known import NOWHERE
from imgcluster.names.seeing import Guide, Siglip, budget_for, images_to_see
from imgcluster.reading.dataset import Dataset


def with_words(
    findings: Findings, data: Dataset, siglip: Siglip, guide: Callable[[], Guide]
) -> tuple[Findings, Guesser]:
    """The network sees neither rejected images nor those that serve only as examples."""
    features, wanted = Features(findings), data.are_inputs & (findings.known.name_ids != NOWHERE)
    images = images_to_see(features, wanted if wanted.any() else data.are_inputs, guide)
    seen = siglip.of_images(images, data.originals, data.sources)
    if not len(seen.images):
        raise InputError(f"{data.paths[images[0]]} changed during the run. Run this again.")
    siglip.forget_all_but(data.sources)
    findings = replace(findings, worded=Worded(siglip.of_words(findings.settings.words), seen))
    return findings, Guesser(findings, features)


def seen_among_new(fitted: Findings, data: Dataset, found: Matches, siglip: Siglip) -> Seen:
    """Those that are furthest from the fitted images come first, and shots of those not at all."""
    distances = found.distances[:, 0]
    count = budget_for(int((distances > fitted.require_model().measure.burst_distance).sum()))
    furthest = np.lexsort((data.sources["digest"], -distances))[:count]
    seen = siglip.of_images(np.sort(furthest), data.originals, data.sources)
    siglip.forget_all_but(data.sources)
    return seen


def notes_on_words(findings: Findings, data: Dataset, guesser: Guesser) -> list[str]:
    """Which words fit no image. One that the user has given to an image fits that."""
    known, words, inputs = findings.known, findings.words, data.are_inputs
    fitting = {*guesser.guesses(known).words[inputs].tolist(), *known.name_ids[inputs].tolist()}
    places = known.places_of_words(words).tolist()
    unfit = [word for word, place in zip(words, places, strict=True) if place not in fitting]
    if not unfit:
        return []
    note = f"No image fits the word{'s' * (len(unfit) > 1)} {', '.join(map(repr, unfit))}."
    if findings.names_all:
        note += " Every image still has its nearest name, as -k asks."
    return [f"{note} If some should, name one, or try other English words for it."]
