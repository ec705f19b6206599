import numpy as np
import pytest

from plant_sim import InputError, Model, load_model
from plant_sim.model.doubts import doubts_about

BWB = load_model("bwb")


def test_the_trim_and_the_linearisation_are_the_papers():
    states, inputs = BWB.trim()
    np.testing.assert_allclose(
        np.degrees([*states, *inputs]), [2.4698, 2.4698, 0, -1.9240], atol=5e-5
    )
    expected = [[-0.70049, 0, 0.98751, 0.05656], [0, 0, 1, 0], [-286.705, 0, -1.12974, -476.663]]
    np.testing.assert_allclose(BWB.series(1).linear, expected, rtol=1e-5, atol=5e-6)


HEAD = 'states = ["x"]\ninputs = ["u"]\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD, "dynamics: this key is required"),
        (HEAD + "[dynamics]", "'x' has no equation"),
        (HEAD + '[dynamics]\nx = "u"\nxx = "1"', "dynamics: unknown state 'xx'"),
        (HEAD + '[dynamic]\nx = "u"', "did you mean 'dynamics'"),
        (HEAD + '[dynamics]\nx = "u + 1"', "no trim: dynamics.x is 1, not 0, at the origin"),
        (HEAD + '[dynamics]\nx = "u**2 + 1"\n[trim]\nfree = { u = 1 }', "no trim: .* best point"),
        (HEAD + '[constants]\nx = 1\n[dynamics]\nx = "u"', "'x' is already in states"),
        (HEAD + '[constants]\nc = "x"\n[dynamics]\nx = "u"', "belongs in .terms."),
        (HEAD + '[terms]\nunused = "y"\n[dynamics]\nx = "u"', "terms.unused: unknown name 'y'"),
        (HEAD + '[dynamics]\nx = "5e-10 - 0.1*x + u"', "no trim: dynamics.x is 5e-10"),
        (HEAD + '[dynamics]\nx = "u"\n[range]\nx = [1, 2]', "range.x: it leaves out the trim"),
        (HEAD + '[dynamics]\nx = "u"\n[sensors.x]\nnoise_std = -1', "sensors.x.noise_std: must be"),
        ('states = ["a b"]\ninputs = []\n[dynamics]\n"a b" = "0"', "use letters, digits and _"),
        ("format = 2\n" + HEAD + '[dynamics]\nx = "u"', "upgrade gpc-hil"),
        (
            f"states = {[f'x{i}' for i in range(65)]}\ninputs = []\n[dynamics]",
            "has 65 entries.* most 64",
        ),
    ],
    ids=range(15),
)
def test_a_bad_model_is_refused_in_the_users_terms(text, message):
    with pytest.raises(InputError, match=message):
        Model(text)


def test_rounding_noise_in_a_trim_is_no_error():
    assert Model(HEAD + '[dynamics]\nx = "0.1 + 0.2 - 0.3 + u"').trim().states == [0]


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_trim_is_found_in_any_mix_of_units(unit):
    text = f"""states = ["c", "T"]\ninputs = []
    dynamics.c = "(2 - (c/{unit})^2 - 0.1*T*{unit})*{unit}"
    dynamics.T = "(c/{unit} - T*{unit})/{unit}"
    trim.free = {{ c = {unit}, T = 0 }}"""
    root = max(np.roots([1, 0.1, -2]))
    assert Model(text).trim().states == pytest.approx([root * unit, root / unit], rel=1e-9, abs=0)


def test_a_trim_that_rests_on_the_sine_of_pi():
    assert (
        Model(HEAD + 'dynamics.x = "sin(x) + 3*cos(pi/2)"\ntrim.fixed.x = "pi"').trim().states > 3
    )


def test_reserved_words_are_names_and_pi_is_warned_of():
    model = Model(
        'states = ["lambda", "pi"]\ninputs = ["in"]\n'
        'dynamics = { lambda = "in - 2*lambda", pi = "-pi" }'
    )
    assert model.rates([1, 3], [5]).tolist() == [3, -3]
    assert "pi hides the constant" in doubts_about(model)[0]


@pytest.mark.parametrize(
    ("unit", "shown"),
    [
        ("°", "10 deg"),
        ("Degrees", "10 deg"),
        ("°/sec", "10 deg/s"),
        ("\\u001b[2J", "0.1745 \\x1b[2J"),
    ],
)
def test_units_as_people_type_them(unit, shown):
    model = Model(HEAD + f'dynamics.x = "u"\nunits.x = "{unit}"')
    assert model.describe("x", np.radians(10)) == shown
