"""What the orbits do to an app, and what its folder says of it."""

import numpy as np
import pytest

import fedltsat
from fedltsat import InputError, RunError
from fedltsat.link.frames import OVERHEAD_BYTES
from fedltsat.report import write_report
from tests.flown.apps import ECHO, FEDAVG, HALFWAY, OLDER
from tests.support import links, results, rows

TARGET = np.sin(np.arange(2000.0))
ALWAYS = "satellite,station,start,end\n1,Here,2030-01-01T00:00:00Z,2030-01-01T01:00:00Z\n"


def test_a_message_costs_its_serialised_size_over_the_rate_and_only_training_takes_training_time(probe, tmp_path):
    (tmp_path / "plan.csv").write_text(ALWAYS)
    radio = {"radio.to-space": 8000, "radio.to-ground": 16000, "schedule.train-seconds": 100}
    run = probe(
        ECHO,
        """
        from flwr.common.serde import recorddict_to_proto

        @server.main()
        def main(grid, context):
            records = {"a": ArrayRecord([np.zeros(5000, "f4")]), "b": ConfigRecord({"blob": bytes(10000)})}
            for kind in ("query", "train", "evaluate"):
                grid.send_and_receive(to_all(grid, kind, **records))
            tell(recorddict_to_proto(RecordDict(records)).ByteSize())
        """,
        settings={"constellation.orbits": "plan.csv", "schedule.relay-hops": 0} | radio,
    )
    summary, framed = run.summary, probe.seen + OVERHEAD_BYTES
    assert 30000 < probe.seen < 30300
    assert (summary["bytes_up"], summary["bytes_down"]) == (3 * framed, 3 * framed + len("query train evaluate "))
    assert sum(int(row["bytes"]) for row in run.transfers) == summary["bytes_up"] + summary["bytes_down"]
    assert summary["mission_seconds"] == pytest.approx(100 + 3 * framed / 1000 + 3 * framed / 2000, abs=2)
    assert [(row["round"], row["type"]) for row in rows(run.folder / "messages.csv")] == [
        ("0", "query"),
        ("1", "train"),
        ("1", "evaluate"),
    ]
    assert "There is no model.safetensors" in summary["warnings"][0]


def test_a_message_that_is_the_same_for_all_is_relayed_and_one_for_each_is_sent_to_each(probe):
    app = """
        @server.main()
        def main(grid, context):
            own = context.run_config["name"] == "own"
            records = {n: RecordDict({"a": ArrayRecord([np.full(5000, own * n)])}) for n in grid.get_node_ids()}
            grid.send_and_receive([Message(content, node, "query") for node, content in records.items()])
        """
    same, own = (probe(ECHO, app, run_config={"name": name}).summary["bytes_down"] for name in ("same", "own"))
    assert same < 6 * 40000 < own


def test_lost_messages_are_left_out_under_a_timeout_and_are_errors_without_one(probe):
    run = probe(
        """
        @client.query()
        def query(message, context):
            calls = context.state.setdefault("calls", MetricRecord({"n": 0}))
            calls["n"] += 1
            return answer(message, n=calls["n"])

        @server.main()
        def main(grid, context):
            timed = [r for _ in range(40) for r in grid.send_and_receive(to_all(grid), timeout=1e6)]
            untimed = [r for _ in range(5) for r in grid.pull_messages(grid.push_messages(to_all(grid)))]
            errors = [r.error.reason for r in untimed if r.has_error()]
            tell([len(timed), max(r.content["metrics"]["n"] for r in timed), len(untimed), errors])
        """,
        settings={"radio.loss": 0.3, "schedule.relay-hops": 0},
    )
    timed, most_calls, untimed, errors = probe.seen
    assert timed == pytest.approx(240 * 0.7**2, abs=25)
    assert 20 < most_calls < 38  # A node whose message is lost is not called.
    assert (untimed, set(errors)) == (30, {"No reply from orbit: lost"})
    assert run.summary["faults"]["lost"] == 240 - timed + len(errors)


@pytest.mark.parametrize("app", [(HALFWAY, FEDAVG), (OLDER,)], ids=["messages", "older"])
def test_a_satellite_that_is_down_is_missing_from_the_average(probe, app):
    run = probe(*app, settings={"faults.outages": "6@0..", "schedule.relay-hops": 0})
    np.testing.assert_allclose(run.model["0"], 3 * (1 - 0.5**3) * TARGET, rtol=1e-14)
    assert [(row["asked"], row["answered"]) for row in rows(run.folder / "satellites.csv")][-2:] == [
        ("3", "3"),
        ("3", "0"),
    ]


@pytest.mark.parametrize("app", [(HALFWAY, FEDAVG), (OLDER,)], ids=["messages", "older"])
def test_four_bits_cost_an_eighth_of_the_bytes_and_feedback_brings_the_model_nearer(probe, app):
    plain, coded, blind = (
        probe(*app, settings=chosen | {"constellation.count": 2}, run_config="rounds=10")
        for chosen in ({}, links("adaptive:bits=4", "delta"), links("adaptive:bits=4", "none"))
    )
    with_feedback, without = (float((run.model["0"] - plain.model["0"]).abs().max()) for run in (coded, blind))
    assert 0 < with_feedback < without / 3
    for way in ("bytes_up", "bytes_down"):
        assert blind.summary[way] < plain.summary[way] / 8
    assert coded.summary["uncompressed_bytes_up"] == pytest.approx(plain.summary["bytes_up"], rel=0.01)


def test_feedback_survives_loss_and_codes_a_reply_that_is_no_model_against_its_own_last(probe):
    probe(
        """
        TARGET = np.sin(np.arange(200.0))

        @client.query()
        def query(message, context):
            (seen,) = message.content["arrays"].to_numpy_ndarrays()
            return answer(message, [TARGET], off=float(np.abs(seen - 100 * TARGET[::-1]).max()))

        @server.main()
        def main(grid, context):
            last = {}
            for scale in [50] * 10 + [100] * 50:
                for r in grid.send_and_receive(to_all(grid, arrays=ArrayRecord([scale * TARGET[::-1]])), timeout=1e6):
                    (got,) = r.content["arrays"].to_numpy_ndarrays()
                    last[r.metadata.src_node_id] = [r.content["metrics"]["off"], np.abs(got - TARGET).max()]
            tell(list(last.values()))
        """,
        settings=links("top:fraction=0.1", "delta") | {"radio.loss": 0.2, "constellation.count": 2},
    )
    assert np.shape(probe.seen) == (2, 2)
    assert np.max(probe.seen) < 1e-12


def test_compression_keeps_every_name_shape_and_type_and_leaves_integers_and_statistics_exact(probe):
    probe(
        ECHO,
        """
        @server.main()
        def main(grid, context):
            noise = lambda *shape: np.random.randn(*shape)
            named = {"w": noise(9, 9).astype("f4"), "h": noise(50).astype("f2"), "bn.running_var": noise(9) ** 2}
            named |= {"count": np.array(2**60 + 1), "mask": noise(9) > 0, "none": noise(0), "one": np.array(0.1)}
            records = {
                "named": ArrayRecord({name: Array(array) for name, array in named.items()}),
                "listed": ArrayRecord([noise(9), noise(9), noise(9) ** 2, np.array(7)]),
                "broken": ArrayRecord([np.array([1.1, np.nan, 2.3, 5.0])]),
                "opaque": ArrayRecord({"tree": Array("", (), "json", b"{}")}),
            }
            content = grid.send_and_receive(to_all(grid, **records))[0].content
            form = lambda rs: [(key, name, a.dtype, tuple(a.shape)) for key in records for name, a in rs[key].items()]
            changed = [name for key in records for name, a in records[key].items() if a.data != content[key][name].data]
            tell([form(content) == form(records), changed])
        """,
        settings=links("adaptive:bits=2", "cache"),
    )
    assert probe.seen == [True, ["w", "h", "0"]]


def test_a_users_compressor_is_charged_what_it_returns(probe):
    class Half(fedltsat.Compressor):
        def encode(self, vector):
            return vector.astype("float16").tobytes()

        def decode(self, data, size):
            return np.frombuffer(data, "float16")

    first = rows(probe(HALFWAY, FEDAVG, settings={"uplink.compressor": Half}).folder / "messages.csv")[0]
    assert 4000 < int(first["bytes_up"]) < 4200
    assert 16000 < int(first["bytes_down"]) < 16300


@pytest.mark.parametrize("app", [(HALFWAY, FEDAVG), (OLDER,)], ids=["messages", "older"])
def test_a_cohort_is_all_that_the_app_is_offered_and_evaluation_uses_up_no_turn(probe, app):
    run = probe(*app, settings={"schedule.cohort": 3}, run_config="rounds=4")
    assert [row["answered"] for row in run.rounds] == [3] * 4
    assert {row["answered"] for row in rows(run.folder / "satellites.csv")} == {"2"}
    assert run.summary["warnings"] == []


def test_a_battery_makes_an_app_wait_for_its_charge(probe):
    power = {"power.battery-wh": 2, "power.panel-watts": 1, "computer.watts": 10, "radio.watts": 5}
    run = probe(HALFWAY, FEDAVG, settings=power)
    assert run.summary["time_spent"]["charging"] > 0.5
    assert min(float(row["charge_wh"]) for row in rows(run.folder / "power.csv")) >= 0.7 * 2 - 1e-6


def test_hours_and_a_target_stop_even_an_app_that_catches_exceptions(probe):
    app = FEDAVG.replace("    result =", "    try: result =").replace("    tell(", "    except Exception: tell(")
    timed = probe(HALFWAY, app, settings={"hours": 0.2}, run_config="rounds=100")
    assert (timed.summary["status"], timed.summary["rounds"]) == ("done", 2)
    assert "stopped at hours=0.2" in timed.summary["warnings"][0]
    good = probe(HALFWAY, app, settings={"evaluation.stop-at-target": True}, run_config="rounds=100")
    assert [row["accuracy"] for row in good.rounds] == pytest.approx([0.5, 0.75, 0.875])
    np.testing.assert_allclose(good.model["0"], 3.5 * 0.875 * TARGET)
    assert not (probe.folder / "seen.json").exists()


def test_a_contact_plan_that_ends_ends_the_app(probe, tmp_path):
    (tmp_path / "plan.csv").write_text(ALWAYS)
    app = FEDAVG.replace("FedAvg()", "FedAvg(1.0, 1.0, 1, 1, 1)")
    with pytest.raises(RunError, match="Round 12 cannot be flown: the contact plan ends") as raised:
        probe(HALFWAY, app, settings={"constellation.orbits": "plan.csv"}, run_config="rounds=100")
    assert raised.value.status == fedltsat.Run(probe.out).summary["status"] == "out-of-contacts"


def test_metrics_are_tabled_when_they_are_known_and_drawn_against_hours_and_bytes(probe):
    evaluate_fn = "evaluate_fn=lambda n, arrays: MetricRecord({'=f1<b>': n / 10, 'loss': 1 / (n + 1)}))"
    run = probe(HALFWAY, FEDAVG.replace('"rounds"])', f'"rounds"], {evaluate_fn}'))
    table = run.dataframe("metrics")
    losses, last = table.query("metric == 'loss'"), run.rounds[-1]
    assert losses["value"].tolist() == [1, 1 / 2, 1 / 3, 1 / 4]
    assert losses["mission_seconds"].tolist() == [0, *(row["mission_seconds"] for row in run.rounds)]
    assert (last["loss"], last["bytes_up"]) == (1 / 4, losses["bytes_up"].iloc[-1])
    assert table.query("source == 'train'")["bytes_down"].iloc[-1] < last["bytes_down"]
    assert "'=f1<b>" in (run.folder / "metrics.csv").read_text()

    page = write_report(run.folder).read_text()
    assert all(f"{name} against {axis}" in page for name in ("val_acc", "partition") for axis in ("hours", "bytes"))
    assert "<h2>=f1&lt;b&gt; against hours" in page
    assert "strategy.name" not in page


def test_metrics_that_the_app_does_not_aggregate_are_weighted_means_and_say_so(probe):
    table = probe(OLDER, run_config="rounds=1").dataframe("metrics")
    assert table[["source", "metric", "value", "aggregated_by"]].values.tolist() == [
        ["train", "partition", 2.5, "mean"],
        ["evaluate", "loss", pytest.approx(sum(p * (p + 1) for p in range(6)) / 21), "app"],
    ]


def test_a_flown_folder_cannot_be_resumed_or_overwritten_and_its_scenario_flies_again(probe):
    run = probe(HALFWAY, FEDAVG, settings={"radio.loss": 0.1, "uplink.compressor": "rand:fraction=0.5"})
    before = results(run.folder)
    with pytest.raises(InputError, match="a flown app cannot be resumed"):
        fedltsat.resume(run.folder)
    with pytest.raises(InputError, match=r"already holds a run .* Choose another --out\.$"):
        fedltsat.fly(run.folder.parent, out=run.folder)
    again = probe(HALFWAY, FEDAVG, scenario=run.folder / "scenario.toml")
    assert results(again.folder) == results(run.folder) == before


@pytest.mark.parametrize(
    "setting",
    [
        "rounds=3",
        "task.name=images",
        "solver.steps=2",
        "strategy.name=fedavg",
        "evaluation.every=2",
        "faults.garbage=0.5",
        "schedule.mode=async",
        "downlink.feedback=shared",
        "uplink.sum-in-orbit=true",
        "computer.gflops=1",
        "uplink.compressor=zip",
    ],
)
def test_a_setting_that_cannot_apply_is_refused_before_a_folder_is_made(probe, setting):
    key, value = setting.split("=")
    with pytest.raises(InputError, match=key):
        probe(HALFWAY, FEDAVG, settings={key: value})
    assert not probe.out.exists()


def test_what_a_shared_scenario_says_of_the_learning_is_left_aside_with_a_warning(probe):
    run = probe(HALFWAY, FEDAVG, scenario="paper", settings={"schedule.cohort": 6})
    assert "the scenario's rounds, strategy.rho, solver.step-size" in run.summary["warnings"][0]
    assert (run.summary["rounds"], run.settings["uplink.feedback"]) == (3, "cache")
