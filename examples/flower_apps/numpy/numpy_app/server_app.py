"""Runs FedAvg, and saves the last model in the working folder."""

import numpy as np
from flwr.app import ArrayRecord, Context
from flwr.serverapp import Grid, ServerApp
from flwr.serverapp.strategy import FedAvg

from numpy_app.task import initial_model

app = ServerApp()


@app.main()
def main(grid: Grid, context: Context) -> None:
    result = FedAvg().start(grid, ArrayRecord(initial_model()), num_rounds=context.run_config["num-server-rounds"])
    np.savez("final_model.npz", *result.arrays.to_numpy_ndarrays())
