"""Learns a model from healthy signals, and brings it up to date."""

import math
import warnings

import numpy as np

from pvsentry.models.detection import gllr, kld, pca, steps
from pvsentry.models.signal.windows import Tail, count
from pvsentry.schemas.arrays import Floats, Integers
from pvsentry.schemas.channels import DC, VARIABLES
from pvsentry.schemas.model import Density, Levels, Mode, Model, Projection, Whitening
from pvsentry.schemas.settings import Settings
from pvsentry.schemas.signals import ROW, rows

SHORTEST_BASELINE = 3.0
LEAST_DATA = 2.4
"""The seconds of whole samples that a model needs: the shortest baseline, less a PMU's start."""
LONGEST_BASELINE = 30.0
"""Of a longer baseline only the end is kept, so that memory is bounded."""

_RELATIVE = np.array([0.015, 0.005, 0.003, 0.015, 0, 0.005, 0])
_ABSOLUTE = np.array([1e-6, 1e-6, 1e-6, 1e-6, 0.1, 1e-6, 0.03])
"""Each variable's resolution: a change below it means nothing, however clean the signal."""
_NOISE_RESOLUTION = 0.2
"""The share of that below which noise is not told apart, so that a slow drift is no change."""
_LEAST_KLD_LIMIT = 2.0
"""That of a shift by twice a component's deviation."""
_KLD_MARGIN = 3.0
_CALIBRATED_SIGMAS, _PAPER_SIGMAS = 4.75, 2.326


class Unfit(Exception):
    """Signals that no model should be learned from. The text says why."""


def operating_point(values: Floats, mode: Mode) -> Levels:
    """Each row's median, and the deviation that its 5th and 95th percentiles imply, in its unit."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # Rows that the stream lacks are all NaN.
        low, centre, high = np.nanpercentile(values, (5, 50, 95), axis=1)
    return Levels(mode=mode, centre=centre, spread=(high - low) / 3.29)


def check_production(values: Floats) -> None:
    """Raises Unfit unless each current that moves at all stays well clear of zero throughout."""
    currents = [row[np.isfinite(row)] for row in values[rows("i_pv", "i_mag")]]
    currents = [current for current in currents if len(current)]
    for current in [current for current in currents if np.ptp(current)] or currents:
        low, centre = np.percentile(current * np.sign(np.median(current)), (0.5, 50))
        if not low > 0.6 * centre:
            raise Unfit("the unit was idle, or its output was far from steady")


def without_placeholders(tail: Tail) -> Floats:
    """The values, with NaN where a variable still held a first value that it later left."""
    values = tail.values.copy()
    for row in values[: len(VARIABLES)]:
        known = np.flatnonzero(np.isfinite(row))
        moved = known[row[known] != row[known[0]]] if len(known) else known
        if len(moved) and tail.times[moved[0]] - tail.times[known[0]] > 5e7:
            row[: moved[0] + 5] = np.nan
    return values


def learn(
    times: Integers,
    values: Floats,
    step: float,
    settings: Settings,
    commissioned: tuple[Levels, ...],
    previous: Model | None = None,
) -> Model:
    """A model of signals on an even grid. The caller gives it its version, mode and reason."""
    present = np.flatnonzero(np.isfinite(values[: len(VARIABLES)]).mean(axis=1) > 0.5)
    whole = _whole(values, present)
    if not len(present) or whole.shape[1] * step < LEAST_DATA:
        raise Unfit(f"it held less than {LEAST_DATA:g} s of usable samples")
    window = count(settings.kld.window, step)
    reference = min(count(settings.kld.reference, step), round(0.75 * whole.shape[1]))
    projection = _fit_projection(whole[:, :reference], present, settings, previous)
    scores, statistics = pca.project(projection, whole)
    densities = []
    for score, density in zip(
        scores[[0, -1]], _densities(projection, whole[:, :reference], settings), strict=True
    ):
        sliding = kld.SlidingKld.start(density, min(window, len(score)))
        peak = float(np.nanmax(sliding.update(density, score)[reference:]))
        paper = settings.kld.limit == "paper"
        limit = peak + 1e-9 if paper else max(_KLD_MARGIN * peak, _LEAST_KLD_LIMIT)
        densities.append(density.model_copy(update={"limit": limit}))
    if settings.kld.limit == "calibrated":
        t2, spe = 2 * statistics.max(axis=1)
        limits = {
            "t2_limit": max(t2, projection.t2_limit),
            "spe_limit": max(spe, projection.spe_limit),
        }
        projection = projection.model_copy(update={k: float(v) for k, v in limits.items()})
    return Model(
        version=0,
        mode=commissioned[0].mode,
        reason="baseline",
        learned_from=int(times[0]),
        learned_until=int(times[-1]),
        step=step,
        projection=projection,
        densities=(densities[0], densities[1]),
        whitening=_whitening(values, whole, present, step, settings),
        step_noise=steps.fit_step_noise(values[rows(*steps.WATCHED, "v_mag")], step),
        commissioned=commissioned,
    )


def adapt(model: Model, values: Floats, step: float, settings: Settings) -> Model:
    """New scaling (eqs. 33 and 34), and new loadings and references if the subspace has turned."""
    projection, densities = model.projection, model.densities
    whole = _whole(values, projection.rows)
    window, reference = count(settings.kld.window, step), count(settings.kld.reference, step)
    if whole.shape[1] < window:
        raise Unfit("too few whole samples")
    if settings.adaptation.rule == "full" and whole.shape[1] >= reference:
        recent = whole[:, -reference:]
        turned = _fit_projection(recent, projection.rows, settings, model)
        if pca.has_turned(projection, turned):
            limits = {"t2_limit", "spe_limit"}
            kept = {name: max(getattr(p, name) for p in (projection, turned)) for name in limits}
            projection = turned.model_copy(update=kept)
            first, last = (
                new.model_copy(update={"limit": old.limit})
                for new, old in zip(_densities(turned, recent, settings), densities, strict=True)
            )
            densities = (first, last)
    latest = whole[projection.rows, -window:]
    mean, scale = pca.scaling(latest, _resolution(latest, projection.rows, settings))
    projection = projection.model_copy(update={"mean": mean, "scale": scale})
    return model.model_copy(update={"projection": projection, "densities": densities})


def _whole(values: Floats, present: Integers) -> Floats:
    variables = values[: len(VARIABLES)]
    return np.ascontiguousarray(variables[:, np.isfinite(variables[present]).all(axis=0)])


def resolution(data: Floats, present: Integers, calibrated: bool) -> Floats:
    """The least change that means anything in each of the variables `present`, in its unit."""
    least = _RELATIVE[present] * np.abs(data.mean(axis=1)) + _ABSOLUTE[present]
    # The papers have none. A trace remains, so that a constant channel divides nothing by zero.
    return least * (1.0 if calibrated else 1e-4)


def _resolution(data: Floats, present: Integers, settings: Settings) -> Floats:
    return resolution(data, present, settings.kld.limit == "calibrated")


def _fit_projection(
    whole: Floats, present: Integers, settings: Settings, previous: Model | None
) -> Projection:
    data = whole[present]
    alike = previous is not None and np.array_equal(previous.projection.rows, present)
    return pca.fit_projection(
        present,
        data,
        _resolution(data, present, settings),
        _PAPER_SIGMAS if settings.kld.limit == "paper" else _CALIBRATED_SIGMAS,
        previous.projection.loadings if previous and alike else None,
    )


def _densities(projection: Projection, whole: Floats, settings: Settings) -> list[Density]:
    whole = np.ascontiguousarray(whole)
    scores, _ = pca.project(projection, whole)
    blur = _resolution(whole[projection.rows], projection.rows, settings) / projection.scale
    return [
        kld.reference_density(
            scores[k], settings.kld.points, math.hypot(*(blur * projection.loadings[:, k]))
        )
        for k in (0, -1)
    ]


def _whitening(
    values: Floats, whole: Floats, present: Integers, step: float, settings: Settings
) -> Whitening | None:
    """The DC side's, as in the paper; the magnitudes' for a stream that has none."""
    moving = [row for row in present.tolist() if whole[row].std() > 0]
    chosen = [row for row in moving if row < len(DC)] or [
        row for row in moving if row in (ROW["i_mag"], ROW["v_mag"])
    ]
    if not chosen:
        return None
    options, used = settings.gllr, np.array(chosen, np.int64)
    resolution = _NOISE_RESOLUTION * _resolution(whole[used], used, settings)
    model = gllr.fit_whitening(used, values, options.order, step, resolution)
    if model is None:
        return None
    period = float(f"{options.false_alarm_period / step:.2g}")
    if options.threshold == "paper":
        return model.model_copy(update={"threshold": math.log(period)})
    calibrated = gllr.calibrated_threshold(len(used), options.order, options.b, period)
    healthy = gllr.GllrTest.start(len(used), options.order).update(model, values, step, options.b)
    # Real noise comes in bursts, which the calibration knows nothing of.
    return model.model_copy(update={"threshold": max(calibrated, 1.2 * float(np.nanmax(healthy)))})
