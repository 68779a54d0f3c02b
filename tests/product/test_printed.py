"""The comparer behind the tests of the manual and the examples forgives Monte Carlo error, and nothing else."""

import pytest
from support.printed import DECIMAL, Near, Noise, PValue, differences, without_noise

KEPT = "conflict  beta[3]: shift -0.52 (exact -0.50), p = 1.8e-10, after ... sweeps\n"
PRINTED = "conflict beta[3]:   shift -0.55 (exact -0.50), p = 4e-10, after 1,250 sweeps"
RULES = [
    Near(DECIMAL, absolute=0.05),
    Near(r"exact (\S+)"),
    PValue(r"p = (\S+)", score=0.3),
    Noise(r"after (\S+)"),
]


def test_monte_carlo_error_passes():
    assert not differences(KEPT, PRINTED, RULES)


def test_numbers_are_exact_without_a_rule():
    assert differences("mean 0.52", "mean 0.53")


def test_a_refreshed_text_agrees_with_its_run():
    assert not differences(without_noise(PRINTED, RULES), PRINTED, RULES)


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("conflict", "review"),
        ("[3]", "[4]"),
        ("-0.55", "-0.58"),
        ("-0.55", "0.55"),
        ("-0.55", "nan"),
        ("-0.50", "-0.51"),
        ("4e-10", "4e-07"),
        ("4e-10", "0"),
        (" sweeps", ""),
        ("sweeps", "sweeps\nreview alpha"),
        (PRINTED, ""),
    ],
)
def test_a_wrong_word_or_number_fails(right, wrong):
    assert differences(KEPT, PRINTED.replace(right, wrong), RULES)
