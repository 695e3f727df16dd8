"""The image pipeline as a scikit-learn estimator."""

import copy
import inspect
import os
from dataclasses import asdict, replace
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils.validation import check_is_fitted

from imgcluster import pipeline
from imgcluster.cues.choosing import read_with_cues
from imgcluster.errors import InputError, check_choice
from imgcluster.export.manifest import exports_in
from imgcluster.folders import with_options
from imgcluster.names.filed import Filed
from imgcluster.options import NETWORKS, WAVELETS, Options, specs
from imgcluster.reading.dataset import from_images
from imgcluster.reading.images import as_sequence, is_path
from imgcluster.reading.scan import Scan
from imgcluster.result import Result
from imgcluster.runtime.rows import Budget

_WAVELET_ATTRIBUTES = ("wavelet", "_transform")


class ImageClusterer(Options, ClusterMixin, BaseEstimator):
    """Group images by their structure, texture and colour, and find the number of groups.

    Images are an N×H×W(×C) array, or a list of arrays, PIL images or paths, of any sizes. Labels
    line up with the input, so an unreadable file is an error here; `cluster_folder` skips it.

    Parameters
    ----------
    n_clusters : int, optional
        Exactly this many clusters. By default the number is found.
    gray : bool
        Ignore colour.
    cues : list of {"structure", "texture", "color"}, optional
        Use only these. Each gets the weight that it earns on the images.
    photos : bool
        Add what DINOv2-small sees, for ordinary photos. Needs the extra `photos`, and downloads
        the weights on first use.
    network : {"dinov2-small", "dinov2-base", "efficientnet-lite0"} or path, optional
        The same, with this network, or with your own in an ONNX file.
    words : list of str or path, optional
        Names to sort into, by what they mean in English. An entry may be "name: description".
        Implies `photos`, and needs the extra `words`. Images that fit none get no name.
    faces : bool
        Group the faces by person. Needs the extra `faces`. `labels_` and `predict` go by each
        photo's main face, and give -1 without one; `result_` has a row for every face.
    any_orientation : bool
        Treat mirrored and quarter-turned images as the same. Compares 8 times as many pairs.
    embeddings : array or callable, optional
        Vectors to compare by cosine in place of CW-SSIM: an N×D array, or a function from a
        batch of images to one. It is handed slices of the input, with paths opened as RGB PIL
        images.
    preset : {"default", "paper"}
        "paper" is the published method, which needs a dense matrix and often finds one cluster.
    wavelet : {"steerable", "morlet"}
        The complex wavelet transform. `transform` is another name for this parameter.
    search : {"auto", "exact", "approximate"}
        Compare all pairs, or only likely neighbours. "auto" compares all up to 2,000 images.
    n_jobs : int, optional
        The number of threads. By default, every core or the active `joblib.parallel_config`.
    memory_mb : int
        The cues, and the subbands, each move to a temporary file past this many megabytes.

    Attributes
    ----------
    labels_ : ndarray
        Each image's cluster, numbered from the largest down; -1 is an outlier.
    medoid_indices_ : ndarray
        Each cluster's most central image.
    n_clusters_ : int
    result_ : Result
        Levels, duplicates, figures and the neighbour graph.
    """

    def __init__(self, n_clusters: int | None = None, **keywords: Any) -> None:
        self._transform = WAVELETS[0]
        super().__init__(**vars(Options.from_keywords(n_clusters=n_clusters, **keywords)))

    __init__.__signature__ = with_options(__init__)  # type: ignore[attr-defined]

    def __setattr__(self, name: str, value: Any) -> None:
        """A wavelet is set under both of its names. Any other value stays as it was given."""
        # scikit-learn takes anything with an attribute `transform` for a transformer.
        name = "_transform" if name == "transform" else name
        both = name in _WAVELET_ATTRIBUTES and _is_wavelet(value)
        for each in _WAVELET_ATTRIBUTES if both else [name]:
            super().__setattr__(each, value)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The parameters by name, with `wavelet` under both of its names."""
        own = inspect.signature(type(self).__init__).parameters.values()
        names = {each.name for each in own if each.kind is not each.VAR_KEYWORD} - {"self"}
        if any(each.kind is each.VAR_KEYWORD for each in own):  # A subclass that passes them on.
            names |= {*specs(Options), "transform"}
        return {x: getattr(self, "_transform" if x == "transform" else x) for x in sorted(names)}

    def set_params(self, **params: Any) -> Self:
        """Change parameters. Of `wavelet` and `transform`, the one that brings a change counts."""
        now = {"wavelet": self.wavelet, "transform": self._transform}
        given = {name: params.pop(name) for name in now if name in params}
        for name, value in sorted(given.items(), key=lambda pair: not _is_wavelet(pair[1])):
            if not (_is_wavelet(value) and _is_wavelet(now[name]) and value == now[name]):
                setattr(self, name, value)
        return super().set_params(**params)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags

    def fit(
        self,
        X: Any = None,
        y: Any = None,
        *,
        known: Any = None,
        embeddings: Any = None,
        images: Any = None,
    ) -> Self:
        """Cluster the images X. `embeddings` takes the place of the parameter of that name.

        `known` has a name for some images, None for the rest, and -1 for one that belongs nowhere.
        Images with one name share a cluster, and `result_.names` has each cluster's. It may
        also be a folder with a subfolder of examples for each name.
        """
        check_choice("transform", self._transform, WAVELETS)
        settings, resources, X = self.settings, self.resources, _given(X, images)
        X, filed = _with_examples(X, known, bool(settings.words))
        pipeline.check_size(len(X), settings)
        embeddings = self.embeddings if embeddings is None else embeddings
        filed.require_vectors(embeddings)
        budget = Budget(resources.memory_bytes)
        siglip = pipeline.siglip_for(settings, resources, None)
        data = read_with_cues(
            settings,
            embeddings,
            lambda extractor: from_images(X, extractor, embeddings, resources.n_jobs, budget),
        )
        notes = filed.notes(data)
        if filed.names:
            data, known = data._replace(apart=frozenset(filed.apart)), filed
        findings = pipeline.fit(data, settings, resources, known, siglip=siglip)
        self._adopt(Result.of(replace(findings, notes=findings.notes + notes)))
        pipeline.issue_warnings(self.result_)
        return self

    def predict(self, X: Any = None, *, embeddings: Any = None, images: Any = None) -> np.ndarray:
        """The cluster of each image's nearest fitted image, or -1 where none is near enough.

        Among clusters with a name, all that `known` said decides. The other images of X count
        too, since only several can show a new kind or another camera.
        A model fitted on embeddings needs them here too, unless it holds a function for them.
        """
        check_is_fitted(self)
        if embeddings is None and callable(self.embeddings):
            embeddings = self.embeddings
        asked = copy.copy(self)
        asked.words = None  # The result has them, and their file may be gone.
        extractor = pipeline.extractor_of(self.result_, asked.settings)
        data = from_images(_given(X, images), extractor, embeddings, self.resources.n_jobs)
        if not data.paths:
            return np.full(len(data.originals), -1)
        assigned = pipeline.assign(self.result_, data, self.resources, self.result_.guesser)
        pipeline.issue_warnings(assigned)
        has_cluster = assigned.labels < len(self.result_.names)  # A word may have none yet.
        return assigned.by_input(np.where(has_cluster, assigned.labels, -1))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted model to one file. An embedding function is not stored."""
        check_is_fitted(self)
        self.result_.save(path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Open a saved model, or the output folder of a run."""
        result = Result.load(path)
        result.require_model()
        model = cls(**asdict(result.settings))
        if model.network == NETWORKS[0]:  # `photos` says as much, and can then switch it off.
            model.network = None
        model._adopt(result)
        return model

    def _adopt(self, result: Result) -> None:
        self.result_, self.labels_ = result, result.by_input(result.labels)
        self.medoid_indices_ = result.inputs[result.medoid_indices]
        self.n_clusters_ = result.n_clusters


def _is_wavelet(value: Any) -> bool:
    return isinstance(value, str) and value in WAVELETS


def _with_examples(X: Any, known: Any, with_words: bool) -> tuple[Any, Filed]:
    """If `known` is a folder, its images that X lacks follow those of X."""
    if not (is_path(known) and os.path.isdir(known)):
        return X, Filed({}, [], [])
    paths = [os.path.abspath(os.fsdecode(x)) for x in X if is_path(x)]
    filed = Filed.among([known], Scan(paths, {}, [], []), exports_in, with_words)
    return [*X, *filed.apart] if filed.apart else X, filed


def _given(X: Any, images: Any) -> Any:
    if X is not None and images is not None:
        raise InputError("`images` is another name for X. Pass only one of them.")
    return as_sequence(images if X is None else X)
