"""What an app sees when it is flown."""

import sys

import numpy as np
import pytest

import fedltsat
from fedltsat import InputError, RunError
from fedltsat.flown import grid
from tests.flown.apps import ECHO, FEDAVG, HALFWAY, OLDER
from tests.support import results, rows

TARGET = np.sin(np.arange(2000.0))


@pytest.mark.parametrize("app", [(HALFWAY, FEDAVG), (OLDER,)], ids=["messages", "older"])
def test_fedavg_ends_at_its_closed_form_with_a_row_for_each_of_its_rounds(probe, app):
    run = probe(*app)
    np.testing.assert_allclose(run.model["0"], 3.5 * (1 - 0.5**3) * TARGET, rtol=1e-14)
    assert [(row["round"], row["answered"]) for row in run.rounds] == [(1, 6), (2, 6), (3, 6)]
    assert (run.summary["updates"], run.summary["warnings"]) == (18, [])
    assert run.summary["metrics"]["train/partition"] == pytest.approx(2.5)


def test_the_older_api_flies_a_whole_fleet_at_once_and_not_a_thread_pool_at_a_time(probe):
    fleet = {"constellation.orbits": "walker-star:satellites=40,planes=2,altitude=2000"}
    run = probe(OLDER, settings=fleet, run_config={"rounds": 1})
    assert [row["sent"] for row in rows(run.folder / "updates.csv")] == [run.settings["constellation.start"]] * 40


def test_a_node_has_its_partition_its_state_the_run_config_and_its_mods(probe):
    probe(
        """
        def counting(message, context, call_next):
            context.state.setdefault("calls", ConfigRecord({"n": 0}))["n"] += 1
            return call_next(message, context)

        client = ClientApp(mods=[counting])

        @client.query("who")
        def who(message, context):
            facts = context.node_config | context.run_config | dict(context.state["calls"])
            return Message(RecordDict({"facts": ConfigRecord(facts)}), reply_to=message)

        @server.main()
        def main(grid, context):
            grid.send_and_receive(to_all(grid, "query.who")[:2])
            tell([dict(reply.content["facts"]) for reply in grid.send_and_receive(to_all(grid, "query.who"))])
        """,
        run_config=["name='two words' rounds=7", "solver.lr=0.25"],
    )
    config = {"num-partitions": 6, "rounds": 7, "name": "two words", "solver.lr": 0.25}
    assert probe.seen == [config | {"partition-id": p, "n": 2 if p < 2 else 1} for p in range(6)]


def test_pushed_messages_set_out_together_and_each_is_pulled_once_with_its_own_reply(probe):
    run = probe(
        ECHO,
        """
        @server.main()
        def main(grid, context):
            sent = {}
            for n, node in enumerate([*grid.get_node_ids(), *grid.get_node_ids()[:2], 999]):
                for i in grid.push_messages([Message(RecordDict({"m": MetricRecord({"n": n})}), node, "query")]):
                    sent[i] = [n, node]
            replies = [*grid.pull_messages(list(sent)[:3]), *grid.pull_messages(sent), *grid.pull_messages(sent)]
            facts = lambda reply: [reply.content["m"]["n"], reply.metadata.src_node_id]
            tell([[sent[reply.metadata.reply_to_message_id], facts(reply)] for reply in replies])
        """,
    )
    assert sorted(asked[0] for asked, _ in probe.seen) == list(range(8))
    assert all(asked == answered for asked, answered in probe.seen)
    assert len(run.rounds) == 1
    unknown, barrier = run.summary["warnings"]
    assert "node 999, which does not exist" in unknown
    assert "pull_messages waits for the replies to all" in barrier


def test_the_two_apps_share_neither_module_globals_nor_random_generators(probe):
    probe(
        """
        CALLS = []

        @client.query()
        def query(message, context):
            import probe
            probe.CALLS.append(1)
            draw = random.random()
            random.seed(1), np.random.seed(1)
            return answer(message, calls=len(CALLS), draw=draw)

        @server.main()
        def main(grid, context):
            random.seed(5), np.random.seed(5)
            metrics = [reply.content["metrics"] for reply in grid.send_and_receive(to_all(grid))]
            drawn = [random.random(), np.random.rand()]
            random.seed(5), np.random.seed(5)
            same = drawn == [random.random(), np.random.rand()]
            tell([same, len(CALLS), metrics[-1]["calls"], len({m["draw"] for m in metrics})])
        """
    )
    assert probe.seen == [True, 0, 6, 6]
    assert "probe" not in sys.modules


@pytest.mark.parametrize(
    "app",
    [(HALFWAY, FEDAVG.replace("FedAvg()", "FedAvg(fraction_train=0.5)")), (OLDER, "server = older(fraction_fit=0.5)")],
    ids=["messages", "older"],
)
def test_a_strategy_that_samples_nodes_repeats_with_the_seed(probe, app):
    first, again, other = (probe(*app, settings={"seed": seed}) for seed in (1, 1, 2))
    assert results(first.folder) == results(again.folder) != results(other.folder)
    assert [row["answered"] for row in first.rounds] == [3, 3, 3]


@pytest.mark.parametrize(
    "app",
    [
        (HALFWAY, FEDAVG.replace("FedAvg()", "FedAvg(min_available_nodes=7)")),
        (OLDER, "server = older(min_available_clients=7)"),
        ("@server.main()\ndef main(grid, context):\n  while len(grid.get_node_ids()) < 7: time.sleep(0.01)",),
    ],
    ids=["messages", "older", "by hand"],
)
def test_an_app_that_waits_for_more_nodes_than_there_are_is_told_so(probe, monkeypatch, app):
    monkeypatch.setattr(grid, "WAITING_SECONDS", 0.02)
    with pytest.raises(RunError, match=r"waits for (more|7) nodes, but there are 6 satellites"):
        probe(*app)


def test_a_clientapp_that_raises_gives_an_error_reply_and_keeps_its_old_state(probe):
    run = probe(
        """
        @client.query()
        def query(message, context):
            calls = context.state.setdefault("calls", MetricRecord({"n": 0}))
            calls["n"] += 1
            if context.node_config["partition-id"] == 2 and "fail" in message.content:
                raise ValueError("no data")
            return answer(message, n=calls["n"])

        @server.main()
        def main(grid, context):
            first = grid.send_and_receive(to_all(grid, fail=ConfigRecord()))
            second = grid.send_and_receive(to_all(grid))
            tell([[r.error.code for r in first if r.has_error()], [r.content["metrics"]["n"] for r in second]])
        """
    )
    assert probe.seen == [[2], [2, 2, 1, 2, 2, 2]]
    assert run.summary["faults"] == {"app error": 1}
    assert "ValueError: no data (probe.py, line" in run.summary["warnings"][0]


def test_an_app_none_of_whose_messages_is_answered_has_failed(probe):
    with pytest.raises(RunError, match=r"No message was answered.*No train function"):
        probe(FEDAVG)


def test_a_serverapp_that_raises_leaves_a_failed_run_with_the_rounds_that_it_flew(probe):
    with pytest.raises(RunError, match=r"The ServerApp failed: ZeroDivisionError: .* \(probe.py, line \d+\)"):
        probe(HALFWAY, FEDAVG.replace('tell("finished")', "1 / 0"))
    run = fedltsat.Run(probe.out)
    assert (run.summary["status"], len(run.rounds)) == ("failed", 3)


def test_an_app_that_changes_folder_writes_there_and_the_run_stays_where_it_was_asked_for(probe, tmp_path):
    app = probe.write(HALFWAY, FEDAVG.replace("result =", "import os; os.chdir(Path(__file__).parent); result ="))
    run = fedltsat.fly(app, settings={"constellation.count": 3}, out="here")
    assert run.summary["status"] == "done"
    assert (tmp_path / "here/rounds.csv").exists()
    assert (app / "seen.json").exists()


def test_the_apps_timeout_is_on_the_wall_clock_and_the_deadline_is_in_mission_time(probe):
    app = """
        @client.train()
        def train(message, context):
            time.sleep(1.1 * ("slow" in message.content and context.node_config["partition-id"] == 0))
            return answer(message)

        @server.main()
        def main(grid, context):
            records = {context.run_config["name"]: ConfigRecord()}
            tell(len(grid.send_and_receive(to_all(grid, "train", **records), timeout=1)))
        """
    assert "that timeout is on the wall clock" in probe(app).summary["warnings"][0]
    assert probe.seen == 6
    assert probe(app, run_config={"name": "slow"}).summary["faults"] == {"no reply": 1}
    assert probe.seen == 5
    run = probe(app, settings={"schedule.deadline-seconds": 301, "schedule.relay-hops": 0, "ground.select": "Tromsø"})
    assert probe.seen == 6 - run.summary["faults"]["late"] < 6
    assert run.summary["mission_seconds"] == 301


def test_secure_aggregation_keeps_its_stages_in_one_round(probe):
    run = probe(
        OLDER,
        """
        from flwr.client.mod import secaggplus_mod
        from flwr.server import LegacyContext
        from flwr.server.workflow import DefaultWorkflow, SecAggPlusWorkflow

        client = ClientApp(lambda context: Client(context.node_config["partition-id"]).to_client(), [secaggplus_mod])
        server = ServerApp()

        @server.main()
        def main(grid, context):
            fedavg = strategy.FedAvg(initial_parameters=ndarrays_to_parameters([np.zeros(2000)]))
            secure = SecAggPlusWorkflow(num_shares=3, reconstruction_threshold=2, max_weight=1)
            DefaultWorkflow(secure)(grid, LegacyContext(context, ServerConfig(2), fedavg))
        """,
    )
    np.testing.assert_allclose(run.model["0"], 3.5 * 0.75 * TARGET, atol=1e-4)
    assert [row["answered"] for row in run.rounds] == [6, 6]


@pytest.mark.parametrize(
    ("source", "run_config", "complaint"),
    [
        ("import no_such_package", None, r"ModuleNotFoundError.*probe.py, line.*Install the app's dependencies"),
        ("server = 3", None, "serverapp is probe:server, which is a int, and not a ServerApp"),
        ("del client", None, "clientapp is probe:client, which cannot be loaded: AttributeError"),
        ("", "round=2", "-c round: not a key .* Did you mean rounds"),
        ("", "name=bare", "text in quotes"),
        ("", "rounds", "write it as for `flwr run`"),
        ("", {"rounds": [1]}, "rounds must be a number"),
    ],
)
def test_a_wrong_app_or_run_config_is_refused_before_a_folder_is_made(probe, source, run_config, complaint):
    with pytest.raises(InputError, match=complaint):
        probe(source, run_config=run_config)
    assert not probe.out.exists()


def test_a_folder_that_holds_no_app_is_refused(tmp_path):
    with pytest.raises(InputError, match="not a Flower app"):
        fedltsat.fly(tmp_path)
    (tmp_path / "pyproject.toml").write_text("tool = 3")
    with pytest.raises(InputError, match="needs serverapp"):
        fedltsat.fly(tmp_path)


def test_a_constant_group_id_does_not_fold_the_rounds_into_one_and_a_server_under_no_grad_stops_no_training(probe):
    run = probe(
        """
        import torch

        @client.train()
        def train(message, context):
            return answer(message, learns=int(torch.is_grad_enabled()), nothing=[])

        @server.main()
        @torch.no_grad()
        def main(grid, context):
            for _ in range(3):
                content = RecordDict({"arrays": ArrayRecord([np.zeros(2)])})
                grid.send_and_receive([Message(content, grid.get_node_ids()[0], "train", group_id="1")])
            tell(torch.is_grad_enabled())
        """
    )
    assert (len(run.rounds), run.summary["metrics"], probe.seen) == (3, {"train/learns": 1}, False)


def test_an_app_that_was_set_up_for_another_number_of_nodes_is_warned(probe):
    app = probe.write(HALFWAY, FEDAVG)
    with (app / "pyproject.toml").open("a") as file:
        file.write('[tool.flwr.federations]\ndefault = "sim"\nsim.options.num-supernodes = 10\n')
    assert "simulates 10 nodes" in fedltsat.fly(app, settings={"constellation.count": 2}).summary["warnings"][0]
