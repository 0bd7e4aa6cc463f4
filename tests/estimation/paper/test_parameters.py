import math

import pytest

from chem_qpe.estimation.paper.adaptive import Parameters, count_phases, signal_length
from chem_qpe.estimation.types import Request


def test_an_overlap_of_one_nth_allows_n_phases():
    assert all(count_phases(1 / count) == count for count in range(1, 1001))
    assert count_phases(0.34) == 2


@pytest.mark.parametrize(("count", "epsilon", "length"), [(2, 0.05, 295), (4, 0.01, 2613)])
def test_the_papers_cases_get_the_authors_settings(count, epsilon, length):
    parameters = Parameters.from_request(Request((0, 1), 1e-4, 1 / count))
    assert parameters.epsilon == epsilon
    assert signal_length(parameters.epsilon) == length


def test_shots_follow_the_confidence_schedule():
    parameters = Parameters.from_request(Request((0, math.pi), 1e-2, 0.5))
    confidence = 1 - math.exp(-2) * (3 * 1e-2 / math.pi) ** 2.1
    assert parameters.shots(3) == pytest.approx(-math.log(1 - confidence) / 0.05**4, abs=1)


def test_the_most_demanding_request_has_shots_that_fit_an_int64():
    parameters = Parameters.from_request(Request((-1, 1), 1e-12, 0.003))
    assert parameters.shots(parameters.final_k) < parameters.shots(1) < 2**63
