"""PINT keeps a model's noise basis until a noise parameter changes, and its copies inherit it."""

from pint.models import TimingModel


def forget_noise_basis(model: TimingModel) -> None:
    for name in ("_noise_designmatrix_cache", "_noise_basis_weight_cache"):
        vars(model).pop(name, None)
