"""Judges a unit's output against its reference, one interval at a time.

Evidence is counted in hours of good light. The detector runs these tests to raise alarms, and the
site's join runs them too, so that a unit in trouble is no other unit's reference.
"""

from math import sqrt

from pvsentry.models.compiled import compiled_in_place
from pvsentry.models.site.tables import (
    ALARMS,
    BELOW_PEERS,
    DAY,
    HOUR,
    KNOTS,
    LARGE_RUN,
    NO_OUTPUT,
    SHADE,
    SMALL_RUN,
    SOILING,
    STEP,
    Records,
)
from pvsentry.schemas.arrays import Floats
from pvsentry.schemas.site import FLAT, LIMITED, MEASURED, MISSING, NEVER_PRODUCED, STUCK

LEAST_LIGHT, GOOD_LIGHT = 0.1, 0.35
"""Shares of the unit's peak. An hour counts in full from the latter, and in proportion below."""
STOPPED = 0.02
"""Below this share of its reference a unit gives nothing."""
STOP_AFTER, LONE_STOP_AFTER, UNLIT_STOP_AFTER = 1.0, 1.75, 4.0
"""Hours of a stop that peers show, that only the weather shows, and that only the sun shows."""
BLIND_AFTER = 2.0
NIGHT = 4 * HOUR
RECOVERY = 10.0
"""More than a day's sun, so that a fault that returns each day is one incident."""
LEAST_LOSS, LARGE_LOSS = 0.07, 0.25
SHORTEST_RUN, SHORTEST_SMALL_RUN, FADING = 3.5, 5.0, 0.04
"""Hours of loss that can be a step, and the evidence that each hour of daylight takes away."""
SHADE_DEPTH, SHADE_DAYS, SHADE_LOSS = 0.25, 4.0, 0.08
"""The same hours lose a quarter on so many clear days, which costs so much of a day."""
SOILED, CLEANED = 0.89, 0.965
BELOW, LEVEL = 0.95, 0.97
SHARED_BY = 0.25
"""Snow covers at least this share of a site's other units."""
FIRST_HOURS, SUDDEN = 6.0, 1.01 * HOUR


@compiled_in_place
def judge_intervals(
    watches: Records,
    hours: Records,
    intervals: Records,
    times: Floats,
    first: int,
    margin: float,
    steps: bool,
) -> int:
    """Judges from `first` until an alarm begins or ends, and returns the next interval."""
    for index in range(first, len(times)):
        if judge(watches, hours, intervals[index], times[index], margin, steps):
            return index + 1
    return len(times)


@compiled_in_place
def judge(
    watches: Records, hours: Records, now: Records, time: float, margin: float, steps: bool
) -> bool:
    """Whether an alarm began or ended. With `steps` off, another detector finds stops and steps."""
    if watches[NO_OUTPUT].share:
        _read_counter(watches[NO_OUTPUT], now)
    if now.state == LIMITED or not (now.light > 0 or now.sun > 0):
        return False
    for which in range(ALARMS):
        if watches[which].ended:
            _reset(watches[which])
    lit = min(now.light / GOOD_LIGHT, 1.0) if now.light >= LEAST_LIGHT else 0.0
    lit *= now.seconds / HOUR
    if not _has_no_output(watches[NO_OUTPUT], now, time, lit, steps) and now.expected > 0:
        if steps:
            _judge_step(watches, now, time, lit, margin)
            _judge_shade(watches, hours, now, time, margin)
        _judge_slow(watches[SOILING], now, time, now.clean_share, SOILED, CLEANED, margin, 1.0)
        rest = now.clean_share if watches[SOILING].opened else 1.0
        _judge_slow(watches[BELOW_PEERS], now, time, now.like_share, BELOW, LEVEL, margin, rest)
    stop, step, changed = watches[NO_OUTPUT], watches[STEP], False
    if stop.opened and step.opened and not stop.sudden:  # A cover thins, or grows.
        stop.snow_at = step.snow_at = max(stop.snow_at, step.snow_at)
    bright = now.light >= GOOD_LIGHT or (now.light >= LEAST_LIGHT and now.sky > 0.5)
    healthy = now.state == MEASURED and bright and now.actual > 0.8 * now.expected
    for watch in watches:
        watch.healthy_at = time if healthy else watch.healthy_at
        changed |= watch.ended > 0 or watch.opened == time
    return changed


@compiled_in_place
def _reset(watch: Records) -> None:
    watch.evidence = watch.since = watch.opened = watch.ended = watch.calm = watch.last = 0.0
    watch.actual = watch.expected = watch.power = watch.hours = watch.zero = watch.stuck = 0.0
    watch.company = watch.wintry = watch.peers = watch.counted = watch.depth = 0.0
    watch.weight = watch.loss = watch.square = watch.share = watch.limit = watch.calm_since = 0.0
    watch.unseen = watch.sudden = watch.first_share = watch.recounted = watch.never = 0.0
    watch.snow_at = watch.worst_power = 0.0


@compiled_in_place
def _tally(
    watch: Records, now: Records, time: float, lit: float, actual: float, expected: float
) -> None:
    if not watch.since:
        watch.since = time
    if expected == expected:
        watch.actual += actual * now.seconds / HOUR
        watch.expected += expected * now.seconds / HOUR
        if lit:
            watch.power = expected - actual
            watch.worst_power = max(watch.worst_power, watch.power)
    watch.last = time
    watch.hours += lit
    watch.company += lit * now.company
    watch.wintry += lit * now.wintry
    watch.peers += lit * now.peers
    if lit:
        _consider_snow(watch, now, time)


@compiled_in_place
def _consider_snow(watch: Records, now: Records, time: float) -> None:
    """Snow comes in winter, and not all at once. It covers others too, or leaves a trickle."""
    alone = not now.known_peers or now.light != now.light
    shared = now.wintry and (alone or now.company >= SHARED_BY)
    if watch.hours > FIRST_HOURS:
        watch.snow_at = time if watch.snow_at and shared else watch.snow_at
        return
    if time - watch.healthy_at <= SUDDEN and now.actual < 0.3 * now.expected:
        watch.sudden, watch.snow_at = 1.0, 0.0
    if watch.wintry > 0.5 * watch.hours and not watch.sudden:
        trickle = STOPPED * watch.expected < watch.actual < 0.35 * watch.expected
        if trickle or alone or watch.company >= SHARED_BY * watch.hours:
            watch.snow_at = time


@compiled_in_place
def _calm(watch: Records, time: float, hours: float) -> None:
    """An alarm ends after a day of recovery, and its end is dated to the start of that."""
    if not watch.calm:
        watch.calm_since = time
    watch.calm = max(watch.calm + hours, 0.0)
    if watch.calm >= RECOVERY:
        watch.ended = watch.calm_since


@compiled_in_place
def _has_no_output(watch: Records, now: Records, time: float, lit: float, steps: bool) -> bool:
    """Judges stops and missing data. They share a watch, as one often turns into the other."""
    due = now.expected * now.seconds / HOUR
    stopped = now.state == NEVER_PRODUCED or (
        now.state == MEASURED and (now.actual <= 0 or now.actual < STOPPED * now.expected)
    )
    blind = now.state == MISSING or now.state == STUCK or (stopped and now.counted > 0.5 * due > 0)
    if not watch.opened and time - watch.last > NIGHT and watch.evidence < 0.5 and watch.since:
        _reset(watch)  # Every inverter waits a little at dusk.
    if not (stopped or blind or now.state == FLAT):
        _produces(watch, now, time, lit)
        return False
    if now.state == MISSING and not now.expected > 0:
        return True  # Nothing shows that it is day where this unit stands.
    if now.reported_elsewhere or not (
        steps or blind or now.state == FLAT or now.state == NEVER_PRODUCED
    ):
        return True
    pace = 1 / BLIND_AFTER if blind else 1 / STOP_AFTER if stopped else 0.0
    pace = pace if now.peers else min(pace, 1 / LONE_STOP_AFTER)
    if now.light != now.light and now.sun >= GOOD_LIGHT:
        lit, pace = now.seconds / HOUR, min(pace, 1 / UNLIT_STOP_AFTER)
    goes_on = watch.share or (due > 0 and not watch.since)
    if not (lit or goes_on) or (now.state == FLAT and watch.zero):
        return True
    _tally(watch, now, time, lit, 0.0, now.expected)
    watch.recounted = 0.0
    watch.unseen += due if due > 0 and (blind or now.state == FLAT) else 0.0
    watch.never = 1.0 if now.state == NEVER_PRODUCED else watch.never
    watch.zero += lit if stopped and not blind else 0.0
    watch.stuck += lit if now.state == STUCK or now.state == FLAT else 0.0
    watch.evidence += lit * pace
    if now.state == STUCK:
        watch.evidence = max(watch.evidence, watch.stuck / BLIND_AFTER)
    if pace:
        watch.calm = max(watch.calm - 4 * lit, 0.0)
    watch.share = 1.0  # Says that the last interval had no output.
    if not watch.opened and watch.evidence >= 1 - 1e-6:
        watch.opened = time
    return True


@compiled_in_place
def _read_counter(watch: Records, now: Records) -> None:
    """The first reading after a gap counts the whole gap."""
    measured = now.state == MEASURED
    rise = now.counted - (now.actual * now.seconds / HOUR if measured else 0.0)
    watch.counted += rise if rise > 0 else 0.0
    if measured and not watch.recounted:
        watch.recounted = 1.0 if rise == rise else -1.0


@compiled_in_place
def _produces(watch: Records, now: Records, time: float, lit: float) -> None:
    hours = now.seconds / HOUR
    if watch.share and watch.zero and now.actual < 0.7 * now.expected:
        watch.expected += (now.expected - now.actual) * hours  # A stop ends within an interval.
    watch.share = 0.0
    if watch.opened:
        unlit = now.light != now.light and now.sun >= GOOD_LIGHT
        if lit or unlit or watch.calm or now.actual > 0.5 * now.expected > 0:
            _calm(watch, time, hours if unlit else max(lit, 1e-9))
        return
    if watch.since:
        watch.evidence -= 0.5 * (lit if now.light == now.light else hours)
        if watch.evidence <= 0:
            _reset(watch)


@compiled_in_place
def _judge_step(watches: Records, now: Records, time: float, lit: float, margin: float) -> None:
    """Two of Page's CUSUMs, for a small and a large loss. One hour's say in each is bounded."""
    step, loss = watches[STEP], 1 - now.actual / now.expected
    if now.reported_elsewhere and not step.opened:
        return
    if step.opened:
        _follow_step(step, now, time, lit, loss)
        return
    for which in (SMALL_RUN, LARGE_RUN):
        run = watches[which]
        least = margin * max(LEAST_LOSS if which == SMALL_RUN else LARGE_LOSS, 2.5 * now.day_noise)
        drift = 0.7 * least
        score = max(-1.5, min((loss - drift) / max(now.noise, 0.3 * least), 1.0))
        run.evidence += lit * score * min(least / now.noise, 1.0) - FADING * now.seconds / HOUR
        if not run.evidence > 0:
            if run.since:
                _reset(run)
            run.evidence = 0.0
            continue
        _weigh(run, now, time, lit, loss)
        if run.hours < (SHORTEST_SMALL_RUN if which == SMALL_RUN else SHORTEST_RUN) or not lit:
            continue
        mean, error = run.loss / run.weight, sqrt(1 / run.weight)
        # A day's error is mostly one error, so it shrinks only over days.
        limit = max(least, margin * (2.5 * error + now.day_noise * (2 + 12 / run.hours)))
        if mean > limit and run.evidence >= 0.5 * SHORTEST_RUN:
            watches[STEP] = run
            step.opened, step.limit, step.share, step.depth = time, limit, 1 - mean, mean
            step.first_share = step.share
            _reset(watches[SMALL_RUN])
            _reset(watches[LARGE_RUN])
            return


@compiled_in_place
def _weigh(watch: Records, now: Records, time: float, lit: float, loss: float) -> None:
    _tally(watch, now, time, lit, now.actual, now.expected)
    weight, loss = lit / now.noise**2, max(loss, -0.3)
    watch.weight += weight
    watch.loss += weight * loss
    watch.square += weight * loss**2


@compiled_in_place
def _follow_step(step: Records, now: Records, time: float, lit: float, loss: float) -> None:
    mended = min(0.45 * step.depth, 0.2)
    score = max(-1.5, min((mended - loss) / max(now.noise, 0.3 * mended), 1.0))
    if score > 0 or step.calm:
        _calm(step, time, lit * score * min(0.15 / now.noise, 1.0))
    if score <= 0 or not step.calm:
        _weigh(step, now, time, lit, loss)
        step.share += min(lit / (2 * RECOVERY), 1.0) * (max(1 - loss, 0.0) - step.share)
        step.depth = max(step.depth, 1 - step.share) if step.hours < 5 * RECOVERY else step.depth


@compiled_in_place
def _judge_shade(
    watches: Records, hours: Records, now: Records, time: float, margin: float
) -> None:
    """Shade takes the same hours of each clear day, and leaves the other hours alone."""
    watch = watches[SHADE]
    # A weather station's clock or plane that differs would look just the same.
    if watches[STEP].opened or now.reported_elsewhere or not now.peers:
        return
    hour = hours[int(time / DAY * KNOTS) % KNOTS]
    if watch.opened and hour.days >= 2:
        _tally(watch, now, time, now.seconds / HOUR, now.actual, now.expected)
    if now.sky < 0.8 or now.light < 2 * LEAST_LIGHT:
        return
    span = now.seconds / HOUR
    if time - hour.last > NIGHT and hour.share:
        _close_shade_hour(watch, hours, hour, time, margin)
    hour.actual += now.actual * span
    hour.expected += now.expected * span
    hour.share += span
    hour.last = time


@compiled_in_place
def _close_shade_hour(
    watch: Records, hours: Records, hour: Records, time: float, margin: float
) -> None:
    """Takes the last clear day's sums of this hour of the day."""
    loss = 1 - hour.actual / hour.expected
    if hour.share >= 0.5:
        if loss > margin * SHADE_DEPTH:
            hour.since = hour.since if hour.days else hour.last
            hour.days = min(hour.days + 1, SHADE_DAYS + 1)
        elif loss < 0.6 * SHADE_DEPTH:
            hour.days = max(hour.days - 2, 0.0) if watch.opened else 0.0
        hour.loss, hour.due = loss, hour.expected / hour.share
    hour.actual = hour.expected = hour.share = 0.0
    lost = due = unharmed = shaded = 0.0
    since = time
    for each in hours:
        if time - each.last < 20 * DAY:
            due += each.due
            unharmed += each.due if each.loss < 0.1 else 0.0
            if each.days >= (2 if watch.opened else SHADE_DAYS):
                lost, shaded, since = (
                    lost + each.loss * each.due,
                    shaded + 1,
                    min(since, each.since),
                )
    if watch.opened and not shaded:
        watch.ended = watch.last
    elif not watch.opened and lost > margin * SHADE_LOSS * due and unharmed > 0.3 * due:
        watch.opened, watch.since, watch.last = time, since, time
        watch.expected, watch.first_share = lost * SHADE_DAYS, 1 - lost / due
    if shaded:
        watch.share, watch.limit, watch.zero = 1 - lost / due, SHADE_LOSS, shaded


@compiled_in_place
def _judge_slow(
    watch: Records,
    now: Records,
    time: float,
    share: float,
    raised_below: float,
    ends_above: float,
    margin: float,
    rest: float,
) -> None:
    """The share comes from whole days. The reference follows it, so it lacks what was lost."""
    # Rain seldom takes all of a thick layer off.
    mended = min(ends_above, max(1 - watch.depth / 3, (raised_below + ends_above) / 2))
    if share > mended and watch.opened:
        watch.ended = time
        return
    if not (watch.opened or share <= ends_above):
        if watch.since:
            _reset(watch)
        return
    if share > 0:
        watch.share, watch.depth = share, max(watch.depth, 1 - share)
    if not watch.opened and share < 1 - margin * (1 - raised_below) and not now.reported_elsewhere:
        watch.opened, watch.limit, watch.first_share = time, margin * (1 - raised_below), share
    lit = now.seconds / HOUR if now.light >= LEAST_LIGHT else 0.0
    made = now.expected / rest
    _tally(watch, now, time, lit, made, made / watch.share)
