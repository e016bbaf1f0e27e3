import numpy as np
import pytest

from tests.formats.waveforms.samples import at2_body, motion, read_one, refusal, samples_of, table

EAST, NORTH, UP = (motion(seed) for seed in range(3))
TIME = np.arange(len(EAST)) * 0.02


def test_the_unit_and_step_are_never_guessed():
    assert "--dt and --unit" in refusal(table(EAST))
    assert "no unit" in refusal(table(EAST), dt=0.02)
    assert "no time step" in refusal(table(EAST), unit="g")
    assert "no time step" in refusal(table(np.arange(len(EAST)), EAST), unit="g")


@pytest.mark.parametrize(
    "data",
    [
        table(EAST),
        table(EAST, names="Record 12 (JMA)\n"),
        table(EAST).replace(b".", b","),
        at2_body(EAST).encode(),
        at2_body(EAST).encode().replace(b"E-0", b"D-0"),
    ],
    ids=lambda _: "",
)
def test_one_series(data):
    np.testing.assert_allclose(samples_of(data, unit="m/s2", dt=0.02), EAST / 9.80665, atol=1e-8)


@pytest.mark.parametrize(
    "data",
    [
        table(TIME, EAST),
        table(TIME, EAST, separator=","),
        table(TIME, EAST, separator="\t", names="Time (s)\tAcceleration\n"),
        table(TIME, EAST, separator=";").replace(b".", b","),
        table(TIME * 1000, EAST, names="time[ms] acc\n"),
        table(TIME, EAST, NORTH, separator=",", names="t,acc,velocity (cm/s)\n"),
    ],
    ids=lambda _: "",
)
def test_a_time_column_gives_the_step(data):
    reading = read_one(data, unit="g", dt=0.5)
    assert [trace.dt for trace in reading.traces] == [0.02]
    np.testing.assert_allclose(reading.samples[0], EAST, atol=1e-7)


def test_names_give_components_and_units():
    data = table(TIME, UP, EAST * 980.665, NORTH, separator=",", names="t,up_g,EW (gal),NS [g]\n")
    reading = read_one(data)
    assert [trace.channel for trace in reading.traces] == ["up", "EW", "NS"]
    np.testing.assert_allclose(reading.samples, [UP, EAST, NORTH], atol=1e-7)


@pytest.mark.parametrize("step", ["dt = 0.02 s", "Sampling rate (Hz): 50"])
def test_what_a_preamble_states_goes_before_the_options(step):
    data = table(EAST * 980.665, names=f"# Units: cm/s^2\n# {step}\n")
    reading = read_one(data, unit="g", dt=0.5)
    assert reading.traces[0].dt == 0.02
    np.testing.assert_allclose(reading.samples[0], EAST, atol=1e-7)


def test_unnamed_columns_need_the_setting():
    data = table(EAST, NORTH, UP, motion(3), motion(4))
    assert "columns" in refusal(data, unit="g", dt=0.02)
    reading = read_one(data, unit="g", dt=0.02, columns=["h1", "skip", "v", "skip", "h2"])
    np.testing.assert_allclose(reading.samples, [EAST, UP, motion(4)], atol=1e-7)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (table(np.delete(TIME, 200), EAST[1:]), "evenly spaced"),
        (table(TIME, EAST)[:-12], "truncated"),
        (table(TIME, EAST).replace(b"\n4.0000000 ", b"\n"), "rows differ"),
        (table(TIME, EAST, names="period psa\n"), "no column is acceleration"),
        (table(TIME, EAST, names="time x(cm/s)\n"), "not a unit of acceleration"),
        (table(EAST, names="Velocity at the dam\n"), "not acceleration"),
        (b"0.1\n?\n" + table(EAST), "line 2"),
        (b"0.1\nsensor was moved\n" + table(EAST), "line 2"),
        (b"NaN\n" + table(EAST), "not finite"),
        (b"500\n0.02\n" + table(EAST), "its number of samples"),
        (table(TIME), "only ever rises"),
        (b"12,345\n" * 20, "decimal marks or separators"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_name_the_cause(data, cause):
    assert cause in refusal(data, unit="g", dt=0.02)


def test_an_offset_is_reported_or_filtered_on_request():
    data = table(TIME, UP + 1)
    assert "offset" in read_one(data, unit="g").warnings[0]
    assert np.abs(samples_of(data, unit="g", process=True)).max() == pytest.approx(0.2, rel=0.1)
