"""The image pipeline as a scikit-learn estimator."""

import os
from dataclasses import asdict
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils.validation import check_is_fitted

from imgcluster import pipeline
from imgcluster.errors import InputError
from imgcluster.folders import with_options
from imgcluster.options import Options, specs
from imgcluster.reading.dataset import from_images
from imgcluster.reading.images import as_sequence
from imgcluster.result import Result
from imgcluster.similarity.recipes import recipe_for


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
        Add what a small ImageNet network sees, for ordinary photos. Needs the extra `photos`.
    network : path, optional
        The same, with your own image network in an ONNX file.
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
        Subbands stay in memory if they fit in this many megabytes, or else in a temporary file.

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
        super().__init__(**vars(Options.from_keywords(n_clusters=n_clusters, **keywords)))

    __init__.__signature__ = with_options(__init__)  # type: ignore[attr-defined]

    def __setattr__(self, name: str, value: Any) -> None:
        # scikit-learn takes anything with an attribute `transform` for a transformer.
        super().__setattr__("wavelet" if name == "transform" else name, value)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The parameters by name, with `wavelet` under both of its names."""
        return {name: getattr(self, name) for name in specs(Options)} | {"transform": self.wavelet}

    def set_params(self, **params: Any) -> Self:
        """Change parameters. Of `wavelet` and `transform`, the one that brings a change counts."""
        for name in ("wavelet", "transform"):
            if params.get(name) == self.wavelet:
                del params[name]
        return super().set_params(**params)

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
        Images with one name share a cluster, and `result_.names` has each cluster's.
        """
        settings, resources, X = self.settings, self.resources, _given(X, images)
        pipeline.check_size(len(X), settings)
        embeddings = self.embeddings if embeddings is None else embeddings
        data = from_images(X, recipe_for(settings, embeddings), embeddings, resources.n_jobs)
        self._adopt(Result.of(pipeline.fit(data, settings, resources, known)))
        pipeline.issue_warnings(self.result_)
        return self

    def predict(self, X: Any = None, *, embeddings: Any = None, images: Any = None) -> np.ndarray:
        """The cluster of each image's nearest fitted image, or -1 where none is near enough.

        A model fitted on embeddings needs them here too, unless it holds a function for them.
        """
        check_is_fitted(self)
        if embeddings is None and callable(self.embeddings):
            embeddings = self.embeddings
        recipe = pipeline.recipe_of(self.result_, self.settings)
        data = from_images(_given(X, images), recipe, embeddings, self.resources.n_jobs)
        if not data.paths:
            return np.full(len(data.originals), -1)
        assigned = pipeline.assign(self.result_, data, self.resources)
        return assigned.by_input(assigned.labels)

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
        model._adopt(result)
        return model

    def _adopt(self, result: Result) -> None:
        self.result_, self.labels_ = result, result.by_input(result.labels)
        self.medoid_indices_ = result.inputs[result.medoid_indices]
        self.n_clusters_ = result.n_clusters


def _given(X: Any, images: Any) -> Any:
    if X is not None and images is not None:
        raise InputError("`images` is another name for X. Pass only one of them.")
    return as_sequence(images if X is None else X)
