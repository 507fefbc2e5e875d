"""The order in which a beat pipeline is fitted. Nothing here can reach a test beat."""

import copy
import warnings
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor, nn

from ecg_torch.errors import EcgTorchError
from ecg_torch.learn.gmm import find_outliers
from ecg_torch.learn.svm.ensemble import SubspaceEnsemble
from ecg_torch.learn.svm.machine import SVM
from ecg_torch.learn.svm.mkl import MultiKernelSVM
from ecg_torch.learn.svm.multiclass import code_matrix
from ecg_torch.metrics.classification import ClassScores
from ecg_torch.pipelines.ecg.beats import BeatPipeline
from ecg_torch.search.ranking import rank_features
from ecg_torch.search.validation import Fold, make_fold
from ecg_torch.training.beats.datamodule import BeatDataModule
from ecg_torch.training.beats.extractor_fitting import fit_extractors
from ecg_torch.training.beats.fine_tuning import FineTuning
from ecg_torch.training.beats.mkl_training import KernelWeightLearning
from ecg_torch.training.beats.net_training import NetTraining
from ecg_torch.training.beats.searching import search_features, tune_genetically, tune_on_grid
from ecg_torch.training.beats.settings import FitSettings, SearchSettings
from ecg_torch.training.beats.table import Table, build_table
from ecg_torch.training.run import Run

_RANKED_POOL_SHARE = 0.75  # of the features go on from the filter to the genetic search
_LARGEST_FOLD_SHARE = 0.75
_USELESS_KAPPA = 0.2
_FEWEST_TO_TUNE = 50  # held-out beats of a class


class Fitter:
    """Fits `pipeline` in place. `log` becomes the `fit` block of `metrics.json`."""

    def __init__(
        self,
        run: Run,
        pipeline: BeatPipeline,
        data: BeatDataModule,
        fit: FitSettings,
        search: SearchSettings,
    ) -> None:
        self.run = run
        self.pipeline = pipeline.eval()
        self.classifier = pipeline.classifier
        self.data = data
        self.fit = fit
        self.search = search
        self.n_classes = len(pipeline.classes)
        self.svms = _svms_of(self.classifier.model)
        self.log: dict[str, Any] = {"searches": {}}
        self.frozen: BeatPipeline | None = None  # as it was before fine-tuning
        if fit.variations and data.protocol.split != "by_patient":
            raise EcgTorchError("fit.variations needs protocol.split=by_patient. Set it to 0.")

    def fit_all(self) -> None:
        saw_labels = fit_extractors(self.run, self.pipeline, self.data, self.fit)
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
            records = list(self.data.train_dataloader())
            tuning = FineTuning(self.pipeline, self.svms, records, self.fit, self.run.seed)
            self.run.fit(tuning, [0], name="fine_tuning", epochs=self.fit.fine_tuning_steps)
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
            if self.fit.genetic_selection:
                picks = self._search_subsets(replace(table, x=table.x[:, pool]), pool, count)
        selected = self.classifier.selected = torch.cat(picks).unique()
        groups = [owners[selected] == index for index in range(len(names))]
        model = self.classifier.model
        if isinstance(model, SubspaceEnsemble) and len(picks) == 1:
            model.draw_subspaces(torch.ones_like(groups[0]), groups, self.run.seed)
        else:
            for svm, pick in zip(self.svms, picks, strict=False):
                svm.use_features(torch.isin(selected, pick), groups)
        self.log["features"] = dict(zip(names, widths, strict=True))
        self.log["selected"] = selected.tolist()
        return replace(table, x=table.x[:, selected])

    def _search_subsets(self, table: Table, pool: Tensor, count: int) -> list[Tensor]:
        [fold], picks = self._folds(table, 1), []
        for member in range(max(1, len(self.svms))):
            name = f"selection_{member + 1}"
            result = search_features(self.run, name, fold, self.n_classes, count, self.search)
            self.log["searches"][name] = result.history
            picks.append(pool[result.best])
        return picks

    def _learn_kernel_weights(self, table: Table) -> None:
        svms = [svm for svm in self.svms if isinstance(svm, MultiKernelSVM)]
        if svms and self.fit.mkl_steps:
            [fold] = self._folds(table, 1)
            rate = self.fit.mkl_learning_rate
            learning = KernelWeightLearning(svms, fold.x, fold.labels, self.n_classes, rate)
            self.run.fit(learning, [0], name="kernel_weights", epochs=self.fit.mkl_steps)
            self.log["mkl_objective"] = learning.objectives

    def _tune(self, table: Table) -> None:
        if not self.svms or self.search.method == "none":
            return
        folds = self._folds(table, self.data.protocol.folds)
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
        scores, labels = [], []
        for fold in _fold_numbers(table, n_folds):
            model = copy.deepcopy(self.classifier.model)
            self._fit_rows(model, table, table.rows_to_fit(fold), f"{name}_fold_{fold + 1}")
            with torch.no_grad():
                scores.append(model(table.x[table.rows_held_out(fold)]))
            labels.append(table.labels[table.rows_held_out(fold)])
        held_scores, held_labels = torch.cat(scores), torch.cat(labels)
        if not held_scores.isfinite().all():
            raise EcgTorchError("Training diverged. Lower fit.learning_rate.")
        calibration = self.classifier.calibration
        calibration.fit(held_scores, held_labels)
        if self.fit.tune_decisions:
            # The fold that holds most of a class scores it with a model that hardly saw it.
            counts = torch.stack([part.bincount(minlength=self.n_classes) for part in labels])
            is_spread = counts.amax(dim=0) <= _LARGEST_FOLD_SHARE * counts.sum(dim=0)
            tunable = (is_spread | (len(labels) == 1)) & (counts.sum(dim=0) >= _FEWEST_TO_TUNE)
            calibration.tune_decisions(held_scores, held_labels, tunable)
        validation = ClassScores(self.classifier.classes)
        validation.update(calibration.decide(held_scores)[0], held_labels)
        self.log["validation"] = validation.compute()
        if (kappa := self.log["validation"]["kappa"]) < _USELESS_KAPPA:
            warnings.warn(
                f"The model is hardly better than chance (validation kappa {kappa:.2f}). Check the "
                "features, the learning rate and the amount of data before you use it.",
                stacklevel=2,
            )
        self._fit_rows(self.classifier.model, table, table.rows_to_fit(), name)

    def _fit_rows(self, model: Any, table: Table, rows: Tensor, name: str) -> None:
        x, labels = table.x[rows], table.labels[rows]
        if self.svms:
            with self.run.progress(name, 1):
                model.fit(x, labels, n_classes=self.n_classes)
            return
        model.initialise(x.shape[1], self.n_classes, self.run.seed)
        training = NetTraining(
            [model], lambda at: model(x[at]), labels, self.n_classes, self.fit, name
        )
        training.run_on(self.run, self.fit.epochs)


def _svms_of(model: nn.Module) -> list[SVM]:
    if isinstance(model, SubspaceEnsemble):
        return model.svms
    if not isinstance(model, SVM) and not hasattr(model, "initialise"):
        raise EcgTorchError(
            f"{type(model).__name__} cannot classify beats. Choose model=svm, mkl, ensemble or "
            "mlp, or give your net a method initialise(n_features, n_classes, seed)."
        )
    return [model] if isinstance(model, SVM) else []


def _fold_numbers(table: Table, count: int) -> list[int]:
    folds = [fold for fold in range(count) if table.rows_held_out(fold).any()]
    if not folds:
        raise EcgTorchError("No beat is left for validation. Use more records or beats.")
    return folds
