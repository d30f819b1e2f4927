import numpy as np
import pytest

from odlib import InputError, gravity, time
from odlib import dynamics as d
from odlib.elements import Elements

EPOCH = time.gps("2010-07-27")
MODEL = d.ForceModel([d.Gravity(gravity.load("egm2008", 4))])
STATE = Elements(6.9e6, 0.01, 1.5, 1.0, 2.0, 3.0).state()


def burn(after, duration, acceleration=(1e-4, 3e-4, -2e-4)):
    return d.Burn(time.shift(EPOCH, after), duration, acceleration)


def final(burns, span=3000, **options):
    stop = time.shift(EPOCH, span)
    return d.propagate(MODEL.plus(d.Thrust(burns)), EPOCH, STATE, stop, **options).state(stop)


@pytest.mark.parametrize("sign", [1, -1])
def test_partials_of_two_burns_and_their_delays_match_finite_differences(sign):
    stop, t = time.shift(EPOCH, sign * 3000), time.shift(EPOCH, sign * np.array([400, 1500 + sign * 100, 2999]))
    model = MODEL.plus(d.Thrust([burn(sign * 503, 4.5), burn(sign * 1500, 250)]))
    nominal = d.propagate(model, EPOCH, STATE, stop, partials=True)
    partials = nominal.partials(t, velocity=True)[..., 6:]
    assert not partials[0].any()  # eq. 10: what comes before a burn knows nothing of it
    for k, step in enumerate([1e-4, 1e-4, 1e-4, 1.0] * 2):
        ahead, behind = (
            d.propagate(model.with_values(model.values + x * np.eye(8)[k]), EPOCH, STATE, stop, tables=nominal.tables)
            for x in (step, -step)
        )
        slope = (ahead.state(t) - behind.state(t)) / (2 * step)
        assert np.abs(slope - partials[..., k]).max() < 2e-4 * np.abs(slope).max(), k


def test_impulses_approach_the_burn_as_their_number_grows():
    long = burn(500, 600)
    errors = [np.linalg.norm((final(long.impulses(n)) - final([long]))[:3]) for n in (1, 4, 16)]
    assert errors[0] > 1 and errors[1:] == pytest.approx([errors[0] / 16, errors[0] / 256], rel=0.05)
    assert sum(pulse.delta_v for pulse in long.impulses(3)) == pytest.approx(long.delta_v)


def test_the_unmodified_integrator_agrees_without_a_burn_and_its_partials_are_its_own():
    assert np.abs(final([], restart=False) - final([])).max() < 1e-9
    stop, short = time.shift(EPOCH, 3000), burn(501, 28)
    orbit = d.propagate(MODEL.plus(d.Thrust([short])), EPOCH, STATE, stop, partials=True, restart=False)
    moved = (orbit.state(stop) - final([]))[:3]
    assert orbit.partials(stop)[:, 6:9] @ short.acceleration == pytest.approx(moved, rel=5e-3)


def test_delta_v_and_its_uncertainty():
    model = MODEL.plus(d.Drag(0.01), d.Thrust([burn(900, 10), burn(0, 100, (0, 3e-4, 4e-4))]))
    first, second = d.estimated_burns(model, np.diag(np.arange(15.0) ** 2) * 1e-14)
    assert first.size == pytest.approx(0.05) and first.delta_v_sigma == pytest.approx([7e-5, 8e-5, 9e-5])
    assert first.size_sigma == pytest.approx(np.hypot(0.6 * 8e-5, 0.8 * 9e-5))
    assert second.delta_v_sigma[0] == pytest.approx(11e-6)


def test_impossible_burns_are_refused():
    d.Thrust([burn(0, 10), burn(10, 10)]).check_within(EPOCH, time.shift(EPOCH, 21))
    with pytest.raises(InputError, match="00:00:00 and .*00:00:08 overlap by 2 s"):
        d.Thrust([burn(8, 10), burn(0, 10)])
    for after in (-5, 95, 500):
        with pytest.raises(InputError, match="outside the arc"):
            d.Thrust([burn(after, 10)]).check_within(EPOCH, time.shift(EPOCH, 100))
    for duration in (0, -1, np.nan):
        with pytest.raises(InputError, match="positive duration"):
            burn(0, duration)
    with pytest.raises(InputError, match="three finite"):
        burn(0, 1, (0, 1))


@pytest.mark.parametrize(
    "text",
    [
        "start,duration,dv_t (mm/s)\n2012-07-04T09:00:00,5,\n2012-07-04T07:03:38,120,-9.6\n",
        "Date;Start time (GPST);Duration (s);dv_t\n2012-07-04;07:03:38;120,0;-0,0096\n",
        "start_utc,end_utc,dv_along_track\n2012-07-04 07:03:22,2012-07-04 07:05:22,-0.0096\n",
    ],
)
def test_burn_lists(tmp_path, text):
    (tmp_path / "burns.csv").write_text(text)
    first = d.read_burns(tmp_path / "burns.csv")[0]
    assert (first.start, first.duration) == (time.gps("2012-07-04T07:03:38"), 120)
    assert first.acceleration == pytest.approx([0, -8e-5, 0])


@pytest.mark.parametrize(
    "text, cause",
    [
        ("start,dv_t\n2012-07-04T07:00:00,1\n", "duration or stop"),
        ("start,duration\n2012-07-04T07:00:00,1\n2012-07-04T08:00:00,-1\n", "line 3: .*positive"),
        ("start,duration,stop\n2012-07-04T07:00:00,1,2012-07-04T07:01:00\n", "line 2: the duration is 1 s"),
        ("start,duration\n2012-07-04T07:00:00,90\n2012-07-04T07:01:00,90\n", "burns.csv: .*overlap by 30 s"),
    ],
)
def test_bad_burn_lists(tmp_path, text, cause):
    (tmp_path / "burns.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        d.read_burns(tmp_path / "burns.csv")
