"""Times one of decent-bench's algorithms. Runs in that package's own environment: job.npz in, result.npz out."""

import sys
import time

import numpy as np
from decent_array import interoperability as iop
from decent_bench.agents import Agent
from decent_bench.algorithms.federated import FedDyn, FedLT, FedNova, Scaffold
from decent_bench.costs import L2RegularizerCost, LogisticRegressionCost
from decent_bench.networks import FedNetwork

job = dict(np.load(sys.argv[1]))
kind = {"fedlt": FedLT, "scaffold": Scaffold, "feddyn": FedDyn, "fednova": FedNova}[str(job["name"])]


class Replay(kind):
    """Takes the cohorts that fedltsat's schedule picked."""

    def select_clients(self, network, iteration):
        return [agents[at] for at in job["cohorts"][iteration]]


iop.set_backend("numpy")
agents = []
for features, labels in zip(job["features"], job["labels"], strict=True):
    data = [
        (iop.from_numpy(a), iop.from_numpy(np.array([float(b > 0)]))) for a, b in zip(features, labels, strict=True)
    ]
    cost = LogisticRegressionCost(data)
    cost.gradient(iop.from_numpy(np.zeros(features.shape[1])))  # It stacks its data on first use, which is not timed.
    agents.append(Agent(cost + float(job["weight_decay"]) * L2RegularizerCost(cost.shape)))
network = FedNetwork(agents)
penalty = {"penalty": float(job["penalty"])} if job["penalty"] else {}
algorithm = Replay(step_size=float(job["step_size"]), num_local_steps=10, **penalty)

stamps = []
algorithm.run(network, iterations=len(job["cohorts"]), progress_callback=lambda _: stamps.append(time.perf_counter()))
models = [agent.aux_vars["z"] for agent in agents] if kind is FedLT else [network.server().x]
model = np.mean([iop.to_numpy(model) for model in models], axis=0)
np.savez(sys.argv[2], seconds=np.diff(stamps), model=model)
