"""The order in which a beat pipeline is fitted. Nothing here can reach a test beat."""

import copy
import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from ecg_torch.errors import EcgTorchError
from ecg_torch.learn.gmm import find_outliers
from ecg_torch.learn.mlp import MLPEnsemble
from ecg_torch.learn.svm.machine import SVM
from ecg_torch.learn.svm.mkl import MultiKernelSVM
from ecg_torch.learn.svm.multiclass import code_matrix
from ecg_torch.pipelines.ecg.beats import BeatPipeline
from ecg_torch.search.ranking import rank_features
from ecg_torch.search.validation import Fold, make_fold
from ecg_torch.training.beats.calibrating import HeldOut, calibrate
from ecg_torch.training.beats.classifier_fitting import fit_classifier, svms_of
from ecg_torch.training.beats.datamodule import BeatDataModule
from ecg_torch.training.beats.extractor_fitting import fit_extractors, gather_beats
from ecg_torch.training.beats.fine_tuning import FineTuning
from ecg_torch.training.beats.mkl_training import KernelWeightLearning
from ecg_torch.training.beats.searching import search_features, tune_genetically, tune_on_grid
from ecg_torch.training.beats.table import Table, build_table
from ecg_torch.training.run import Run
from ecg_torch.training.schema import BeatSettings

_RANKED_POOL_SHARE = 0.75  # of the features go on from the filter to the genetic search


class Fitter:
    """Fits `pipeline` in place. `log` becomes the `fit` block of `metrics.json`."""

    def __init__(
        self, run: Run[BeatSettings], pipeline: BeatPipeline, data: BeatDataModule
    ) -> None:
        self.run = run
        self.pipeline = pipeline.eval()
        self.classifier = pipeline.classifier
        self.data = data
        self.fit, self.search = run.settings.fit, run.settings.search
        self.n_classes = len(pipeline.classes)
        self.svms = svms_of(self.classifier.model)
        self.log: dict[str, Any] = {"searches": {}}
        self.frozen: BeatPipeline | None = None  # as it was before fine-tuning
        self.chosen_on_validation: list[str] = []  # which flatters the validation scores
        if self.fit.variations and data.protocol.split != "by_patient":
            raise EcgTorchError("fit.variations needs protocol.split=by_patient. Set it to 0.")

    def fit_all(self) -> None:
        gather = partial(gather_beats, self.run, self.pipeline, self.data, self.fit.variations)
        saw_labels = fit_extractors(self.run, self.classifier, gather, self.fit)
        table = self._scaled_table(fit_projection=True)
        table = self._select_features(table)
        self._learn_kernel_weights(table)
        self._tune(table)
        # A stage that learned from the other folds leaves only fold 0 fit to validate.
        only_first = saw_labels or self.fit.fine_tuning_steps
        n_folds = 1 if only_first else self.fit.calibration_folds
        self._fit_model(table, n_folds, "model")
        if self.fit.fine_tuning_steps:
            self.frozen = copy.deepcopy(self.pipeline)
            self.log["frozen_validation"] = self.log["validation"]
            records = list(self.data.training)
            tuning = FineTuning(self.pipeline, self.svms, records, self.fit, self.run.seed)
            self.run.fit(
                tuning, [0], name="fine_tuning", epochs=self.fit.fine_tuning_steps, is_net=False
            )
            table = self._scaled_table(fit_projection=False)
            table = replace(table, x=table.x[:, self.classifier.selected])
            self._fit_model(table, n_folds, "fine_tuned_model")

    @torch.no_grad()
    def _scaled_table(self, *, fit_projection: bool) -> Table:
        table = build_table(self.run, self.pipeline, self.data, self.fit)
        code_matrix(table.labels, self.n_classes, "ovo")  # explains a single class
        x = self.classifier.scaler.fit(table.x)(table.x)
        outliers = find_outliers(x, table.labels, share=self.fit.outlier_share, seed=self.run.seed)
        if fit_projection and callable(fit := getattr(self.classifier.projection, "fit", None)):
            fit(x[~outliers])
        table = replace(table, x=self.classifier.projection(x), usable=~outliers)
        table = table.thinned(self.fit.max_beats, self.run.seed)
        self.log.update(outliers=int(outliers.sum()), fitted_beats=int(table.usable.sum()))
        return table

    def _select_features(self, table: Table) -> Table:
        """Rank, then search; each member of an ensemble searches for its own features."""
        names, widths = self.classifier.feature_names, table.widths
        if not isinstance(self.classifier.projection, nn.Identity):
            names, widths = ("projection",), (table.x.shape[1],)
        pool, count = torch.arange(sum(widths), device=table.x.device), self.fit.n_features
        owners = torch.tensor(widths).to(pool).cumsum(0).le(pool[:, None]).sum(dim=1)
        picks = [pool]
        if count is not None and count < len(pool):
            if self.fit.ranking is not None:
                rows = table.rows_to_fit(0)
                pool = rank_features(table.x[rows], table.labels[rows], self.fit.ranking)  # type: ignore[arg-type]
                picks, pool = (
                    [pool[:count]],
                    pool[: max(count, int(_RANKED_POOL_SHARE * len(pool)))],
                )
            if self.search.method != "none" and self.fit.genetic_selection:
                picks = self._search_subsets(replace(table, x=table.x[:, pool]), pool, count)
            elif self.fit.ranking is None:
                warnings.warn(
                    "All features are kept, since neither a ranking nor a search chooses among "
                    "them. Set fit.ranking=nmi, or fit.genetic_selection=true and search=genetic.",
                    stacklevel=2,
                )
        selected = self.classifier.selected = torch.cat(picks).unique()
        if choose := getattr(self.classifier.model, "choose_features", None):
            groups = [owners[selected] == index for index in range(len(names))]
            choose([torch.isin(selected, pick) for pick in picks], groups, self.run.seed)
        self.log["features"] = dict(zip(names, widths, strict=True))
        self.log["selected"] = selected.tolist()
        return replace(table, x=table.x[:, selected])

    def _search_subsets(self, table: Table, pool: Tensor, count: int) -> list[Tensor]:
        [fold], picks = self._folds(table, 1), []
        self.chosen_on_validation.append("features")
        like = self.svms[0] if self.svms else SVM()
        for member in range(max(1, len(self.svms))):
            name = f"selection_{member + 1}"
            result = search_features(self.run, name, like, fold, self.n_classes, count, self.search)
            self.log["searches"][name] = result.history
            picks.append(pool[result.best])
        return picks

    def _learn_kernel_weights(self, table: Table) -> None:
        svms = [svm for svm in self.svms if isinstance(svm, MultiKernelSVM)]
        if svms and self.fit.mkl_steps:
            [fold] = self._folds(table, 1)
            rate = self.fit.mkl_learning_rate
            learning = KernelWeightLearning(svms, fold.x, fold.labels, self.n_classes, rate)
            self.run.fit(
                learning, [0], name="kernel_weights", epochs=self.fit.mkl_steps, is_net=False
            )
            self.log["mkl_objective"] = learning.objectives

    def _tune(self, table: Table) -> None:
        if not self.svms or self.search.method == "none":
            return
        folds = self._folds(table, self.data.protocol.settings.folds)
        self.chosen_on_validation.append("C and gamma")
        for member, svm in enumerate(self.svms):
            name = f"tuning_{member + 1}"
            if self.search.method == "grid":
                tune_on_grid(self.run, name, svm, folds, self.n_classes, self.search)
            else:
                result = tune_genetically(self.run, name, svm, folds, self.n_classes, self.search)
                self.log["searches"][name] = result.history

    def _folds(self, table: Table, count: int) -> list[Fold]:
        table = table.thinned(self.search.max_beats, self.run.seed)
        return [
            make_fold(table.x, table.labels, table.rows_to_fit(fold), table.rows_held_out(fold))
            for fold in _fold_numbers(table, count)
        ]

    def _fit_model(self, table: Table, n_folds: int, name: str) -> None:
        """Calibrate on held-out scores, then fit to all rows."""
        parts, fold_models = [], []
        for fold in _fold_numbers(table, n_folds):
            model, held = copy.deepcopy(self.classifier.model), table.rows_held_out(fold)
            self._fit_rows(model, table, table.rows_to_fit(fold), f"{name}_fold_{fold + 1}")
            with torch.no_grad():
                scores = self.classifier.run_model(model, table.x[held])
            parts.append((scores, table.labels[held], table.folds[held], table.patients[held]))
            fold_models.append(model)
        held_out = HeldOut(*map(torch.cat, zip(*parts, strict=True)))
        validation = calibrate(self.classifier, held_out, self.fit.tune_decisions)
        self.log["validation"] = {**validation, "also_chose": self.chosen_on_validation}
        self._fit_rows(self.classifier.model, table, table.rows_to_fit(), name)
        is_last = name != "model" or not self.fit.fine_tuning_steps
        if self.fit.keep_fold_nets and is_last and type(self.classifier.model) is MLPEnsemble:
            self.classifier.model.absorb(fold_models)

    def _fit_rows(self, model: nn.Module, table: Table, rows: Tensor, name: str) -> None:
        x, labels = table.x[rows], table.labels[rows]
        fit_classifier(self.run, model, x, labels, self.n_classes, name, self.fit)


def _fold_numbers(table: Table, count: int) -> list[int]:
    folds = [fold for fold in range(count) if table.rows_held_out(fold).any()]
    if not folds:
        raise EcgTorchError("No beat is left for validation. Use more records or beats.")
    return folds
