"""Known names, laid over each level of a grouping."""

from dataclasses import replace

import numpy as np

from imgcluster.grouping import assigning
from imgcluster.grouping.findings import Centers, Findings, Level
from imgcluster.grouping.groups import NO_ITEM, Grouping, Groups
from imgcluster.grouping.images import Guessed, Images
from imgcluster.grouping.people import Corrections, cannot_link_among
from imgcluster.names.claims import keys_at, keys_for
from imgcluster.names.guessing import Guesser
from imgcluster.names.known import NOWHERE, UNNAMED, Known
from imgcluster.names.learner import Guesses
from imgcluster.runtime.indexing import ByImage, ByItem, look_up


def leaders_without_rejected(leaders: ByItem, name_ids: ByItem) -> ByItem:
    """A rejected shot leaves its series. If it was the leader, another takes its place."""
    own, kept = np.arange(len(leaders)), np.flatnonzero(name_ids != NOWHERE)
    first = own.copy()
    first[leaders[kept[::-1]]] = kept[::-1]
    return np.where(name_ids == NOWHERE, own, np.where(name_ids == NOWHERE, first, own)[leaders])


def named(findings: Findings, grouping: Grouping, images: Images, guesser: Guesser) -> Findings:
    """Every level with a cluster for each name, beside those that no name claims.

    `findings` are those of `grouping`, which knows nothing of the names.
    """
    known, model = findings.known.with_words(findings.words), findings.require_model()
    images, guesses = replace(images, known=known), guesser.guesses(findings.known)
    levels = [grouping.levels[k] for k in sorted(grouping.levels)]
    unnamed = np.stack([images.labels_of(groups) for groups in levels], 1, dtype=np.int32)
    keyed = [(at, keys_at(labels, known, guesses)) for at, labels in enumerate(unnamed.T)]
    keyed.append(keyed[findings.chosen])
    if findings.settings.n_clusters:
        keyed[-1] = keys_for(findings, unnamed, findings.chosen, known, guesses)

    # Of two levels with the same number of clusters, the later one stays.
    by_count = {count_of(keys): (at, keys) for at, keys in keyed}
    counts, n_chosen = sorted(by_count), count_of(keyed[-1][1])
    described = [
        _level(levels[at], keys, known, guesses, images, is_coarser=count < n_chosen)
        for count, (at, keys) in sorted(by_count.items())
    ]
    groupings, centers = map(list, zip(*described, strict=True))
    bases = [findings.chosen if count == n_chosen else by_count[count][0] for count in counts]
    model = replace(model, centers=centers, unnamed=unnamed, bases=bases)
    findings = replace(findings, groupings=groupings, chosen=counts.index(n_chosen), model=model)
    return replace(findings, word_ids=_word_ids(findings, guesses))


def guessed_for_new(fitted: Findings, guesses: Guesses) -> assigning.Guessed:
    """With no more clusters than names, every new image is to have one."""
    names = fitted.known.with_words(fitted.words).names
    name_ids, firm = np.where(guesses.alike, guesses.names, -1), guesses.firm
    if fitted.names_all:
        name_ids, firm = guesses.forced, np.full(len(firm), bool(fitted.words))
    word_ids = _word_ids(fitted, guesses)
    return assigning.Guessed(names, name_ids, guesses.confidence, firm, word_ids)


def _word_ids(fitted: Findings, guesses: Guesses) -> ByImage | None:
    """A name that no image was given can only come from its word."""
    if not (words := fitted.words):
        return None
    known = fitted.known
    word_of_name = np.full(len(known.with_words(words).names), -1)
    word_of_name[known.places_of_words(words)] = np.arange(len(words))
    only_a_word = guesses.forced >= len(known.names)
    return look_up(word_of_name, np.where(only_a_word, guesses.forced, guesses.words))


def keys_in(result: Findings, level: int, known: Known, guesses: Guesses) -> ByImage:
    """What `named` would make of a stored result's level with other names."""
    model, levels = result.require_model(), np.transpose([x.labels for x in result.groupings])
    levels, base = (model.unnamed, model.bases[level]) if model.bases else (levels, level)
    known = known.with_words(result.words)
    if level == result.chosen and result.settings.n_clusters:
        keys = keys_for(result, levels, base, known, guesses)[1]
    else:
        keys = keys_at(levels[:, base], known, guesses)
    if not result.settings.faces or level < result.chosen:
        return keys
    people = Corrections(cannot_link_among(result.inputs, model.vectors), model.vectors, keys[:0])
    return np.where(known.name_ids >= 0, keys, people.with_people_parted(keys))


def count_of(keys: ByImage) -> int:
    return len(np.unique(keys[keys >= 0]))


def notes_on_k(findings: Findings) -> list[str]:
    asked, made = findings.settings.n_clusters, findings.n_clusters
    if not asked or asked == made:
        return []
    names = findings.known.with_words(findings.words).names
    if made + len(set(names) - set(findings.names)) == asked:
        return [f"Of the {asked:,} groups, {asked - made:,} would be empty: each word counts."]
    if not names and (findings.known.name_ids == UNNAMED).all():
        return []
    why = "each name has its own" if made > asked else "names and rejections leave too few"
    return [f"There are {made:,} groups, and not the {asked:,} that were asked for: {why}."]


def _level(
    base: Groups, keys: ByImage, known: Known, guesses: Guesses, images: Images, is_coarser: bool
) -> tuple[Level, Centers]:
    """The medoids and all else of the clusters that these keys make."""
    of_items = np.full(len(images.to_items.up), -1)
    np.maximum.at(of_items, images.to_items.down, keys)
    of_points = of_items[base.clustered.points]
    # Every point needs a group. `level_of` takes those out again that belong to none.
    in_graph, labels = np.unique(
        np.where(of_points < 0, keys.max(), of_points), return_inverse=True
    )
    others, firsts = np.unique(keys, return_index=True)
    outside = ~np.isin(others, [-1, *in_graph])
    singletons = np.where(others < len(known.names), NO_ITEM, images.leaders[firsts])[outside]

    in_order = np.r_[in_graph, others[outside]]
    cluster_of_key = np.empty(keys.max() + 1, np.intp)
    cluster_of_key[in_order] = np.arange(len(in_order))
    names = np.where(in_order < len(known.names), in_order, UNNAMED)
    groups = base.clustered.described(labels, singletons)
    assessment = groups.assessment._replace(
        mixed=groups.assessment.mixed & (names[: len(in_graph)] < 0)
    )
    groups = groups._replace(assessment=assessment, names=names, clear=base.clear)
    guessed = Guessed(clusters=look_up(cluster_of_key, keys), confidence=guesses.confidence)
    return images.level_of(groups, is_coarser, guessed)
