import json

import numpy as np
import pytest

from tests import frozen


@pytest.mark.usefixtures("fly")
@pytest.mark.parametrize("name", frozen.SCENARIOS)
def test_a_frozen_scenario_gives_the_same_schedule_bytes_and_model(name, tmp_path):
    expected, found = json.loads(frozen.DIGESTS.read_text())[name], frozen.digest(name, tmp_path)
    assert (found["totals"], found["tables"]) == (expected["totals"], expected["tables"])
    np.testing.assert_allclose(found["model"], expected["model"], rtol=1e-4, atol=1e-7)
