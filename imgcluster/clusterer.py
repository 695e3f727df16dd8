"""The image pipeline as a scikit-learn estimator."""

import os
from dataclasses import asdict
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils.validation import check_is_fitted

from imgcluster import pipeline
from imgcluster.choices import MEMORY_MB
from imgcluster.reading.dataset import from_images
from imgcluster.reading.images import as_sequence
from imgcluster.result import Result
from imgcluster.settings import Resources, Settings


class ImageClusterer(ClusterMixin, BaseEstimator):
    """Group images by their structure, finding the number of groups and the outliers.

    Images are an N×H×W(×C) array, or a list of arrays, PIL images or paths, of any sizes. Labels
    line up with the input, so an unreadable file is an error here; `cluster_folder` skips it.

    Parameters
    ----------
    n_clusters : int, optional
        Exactly this many clusters. By default the number is found.
    gray : bool
        Ignore colour.
    any_orientation : bool
        Treat mirrored and quarter-turned images as the same. Compares 8 times as many pairs.
    embeddings : array or callable, optional
        Vectors to compare by cosine in place of CW-SSIM: an N×D array, or a function from a
        batch of images to one. It is handed slices of the input, with paths opened as RGB PIL
        images.
    preset : {"default", "paper"}
        "paper" is the published method, which needs a dense matrix and often finds one cluster.
    transform : {"steerable", "morlet"}
        The complex wavelet transform.
    search : {"auto", "exact", "approximate"}
        Compare all pairs, or only likely neighbours. "auto" compares all up to 2,000 images.
    n_jobs : int, optional
        The number of threads. By default, every core or the active `joblib.parallel_config`.
    memory_mb : int
        Subbands are kept if they fit in this many megabytes, and are recomputed otherwise.

    Attributes
    ----------
    labels_ : ndarray
        Each image's cluster, numbered from the largest down; -1 is an outlier.
    medoid_indices_ : ndarray
        Each cluster's most central image.
    n_clusters_ : int
    result_ : Result
        Levels, near-duplicates, figures and the neighbour graph.
    """

    def __init__(
        self,
        n_clusters: int | None = None,
        *,
        gray: bool = False,
        any_orientation: bool = False,
        embeddings: Any = None,
        preset: str = "default",
        transform: str = "steerable",
        search: str = "auto",
        n_jobs: int | None = None,
        memory_mb: int = MEMORY_MB,
    ) -> None:
        self.n_clusters = n_clusters
        self.gray = gray
        self.any_orientation = any_orientation
        self.embeddings = embeddings
        self.preset = preset
        self.transform = transform
        self.search = search
        self.n_jobs = n_jobs
        self.memory_mb = memory_mb

    def fit(self, images: Any, y: Any = None, *, embeddings: Any = None) -> Self:
        """Cluster the images. `embeddings` takes the place of the parameter of that name."""
        settings = Settings(
            self.n_clusters,
            self.preset,
            self.transform,
            self.gray,
            self.any_orientation,
            self.search,
        )
        resources = Resources(self.n_jobs, self.memory_mb)
        images = as_sequence(images)
        pipeline.check_size(len(images), settings)
        data = from_images(images, self.embeddings if embeddings is None else embeddings, resources)
        self._adopt(pipeline.fit(data, settings, resources))
        pipeline.warn_if_weak(self.result_)
        return self

    def predict(self, images: Any, *, embeddings: Any = None) -> np.ndarray:
        """The cluster of each image's nearest fitted image, or -1 where none is near enough.

        A model fitted on embeddings needs them here too, unless it holds a function for them.
        """
        check_is_fitted(self)
        if embeddings is None and callable(self.embeddings):
            embeddings = self.embeddings
        resources = Resources(self.n_jobs, self.memory_mb)
        data = from_images(as_sequence(images), embeddings, resources)
        return pipeline.assign(self.result_, data, resources).labels

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted model to one file. An embedding function is not stored."""
        check_is_fitted(self)
        self.result_.save(path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Open a saved model, or the output folder of a run."""
        result = Result.load(path)
        pipeline.model_of(result)
        model = cls(**asdict(result.settings))
        model._adopt(result)
        return model

    def _adopt(self, result: Result) -> None:
        self.result_, self.labels_ = result, result.labels
        self.medoid_indices_, self.n_clusters_ = result.medoid_indices, result.n_clusters
