"""PINT's model for a par file."""

from pint.models import TimingModel
from pint.toa import TOAs

from ..formats.par import ParFile
from .builder import build_model


def make_model(par: ParFile) -> TimingModel:
    """The model, in TDB."""
    return build_model(par.text, allow_tcb=True, allow_T2=True, force_binary_model=None)


def settle(model: TimingModel, toas: TOAs, par: ParFile) -> tuple[TimingModel, list[str]]:
    """Fit the model to its TOAs where need be."""
    empty = model.find_empty_masks(toas, freeze=True)
    return model, [f"{', '.join(empty)} select no TOAs, and are not fitted."] if empty else []
