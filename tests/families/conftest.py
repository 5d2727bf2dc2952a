import numpy as np
import pytest

import prodfn


@pytest.fixture(scope="module")
def unbalanced():
    df = prodfn.simulate.lp(firms=150, periods=6).sample(frac=0.85, random_state=0)
    logs = np.log(df.set_index(["firm", "year"])[["VA", "L", "K", "M"]]).sort_index()
    return df, logs.assign(one=1.0)
