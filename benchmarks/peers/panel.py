"""surpyval's point estimate on the same data."""

import json
import sys
import time

import pandas as pd
from surpyval.multistate import PanelMultiState

data, moves = pd.read_csv(sys.argv[1]), [(1, 2), (1, 4), (2, 1), (2, 3), (2, 4), (3, 2), (3, 4)]
began = time.perf_counter()
model = PanelMultiState.fit(x=data.years, s=data.state, i=data.PTNUM, transitions=moves, exact_entry=4)
print(json.dumps({"seconds": time.perf_counter() - began, "rates": list(map(float, model.params))}))
