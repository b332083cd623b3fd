"""An Estimate as a part of a report."""

from functools import partial

from regenpoint._estimating import Estimate
from regenpoint._fit_plots import paper_plot
from regenpoint.render.manuscript.fits import Fitted
from regenpoint.studies.inference.adequacy import FittedLaw


def as_fitted(estimate: Estimate) -> Fitted:
    """Return what a report says of an estimate. Warnings about the file's cells are for the author, and stay out."""
    with_points = [law for law in estimate._fitted if law.has_points]
    return Fitted(
        laws=estimate._fitted,
        request=estimate._request,
        estimates=estimate.estimates,
        standard_errors=estimate.standard_errors,
        values=dict(estimate),
        intervals=estimate.intervals,
        log_likelihood=estimate.log_likelihood,
        aic=estimate.aic,
        rankings=estimate.rankings,
        warnings=estimate._warnings_of_fit,
        image=partial(_image, with_points, estimate._request.level) if with_points else None,
        is_used_throughout=bool(estimate._as_parameters()),
    )


def _image(laws: list[FittedLaw], level: float, image_format: str) -> bytes:
    """Draw the laws on probability paper."""
    image, _ = paper_plot(laws, level, image_format)
    return image
