import pandas as pd
import pytest
from distributed import Client
from in_process import small_front
from replayed import replayed
from support import public_network

import paretoflow
from paretoflow._interface.main import main


def least_azp(result, valves):
    return result.front.query(f"n_valves == {valves}").sort_values("azp_m").iloc[0]


def test_the_first_runner_up_is_what_a_run_without_that_pipe_finds(case_store, tmp_path):
    result = paretoflow.load(case_store)
    best = least_azp(result, 1)
    table = result.runners_up(int(best["point"]), out=tmp_path / "out")
    forbidden = [best["valves"][:-1]]
    anew = small_front("case-study", tmp_path / "s", min_pressure=30, forbidden_pipes=forbidden)
    assert table["azp_m"][0] < least_azp(anew, 1)["azp_m"] + 0.05
    assert sorted(table["is_neighbour"]) == [False, False, True]
    for row in table.itertuples():
        run = replayed(tmp_path / "out", row.Index)
        assert run.least_pressure > 30 - 0.02
        assert row.azp_lost_m == pytest.approx(run.azp - best["azp_m"], abs=0.01)


@pytest.mark.long
def test_a_second_valve_follows_where_a_new_run_moves_both(tmp_path):
    options = {"valves": 3, "points": 2, "effort": 1}
    result = small_front(public_network("modena_24h"), tmp_path / "first", **options)
    table = result.runners_up(int(least_azp(result, 3)["point"]))
    first = table[table["also_moves"] != ""].iloc[0]
    forbidden = [first["replaces"][:-1]]
    anew = small_front(
        public_network("modena_24h"), tmp_path / "s", **options, forbidden_pipes=forbidden
    )
    assert first["azp_m"] == pytest.approx(least_azp(anew, 3)["azp_m"], abs=0.05)


def test_the_first_stage_is_the_valve_that_does_most_alone(case_store, tmp_path, capsys):
    result = paretoflow.load(case_store)
    best = least_azp(result, 2)
    flags = [f"--point={best['point']}", f"--out={tmp_path}"]
    assert main(["build-order", str(case_store), *flags]) == 0
    table = pd.read_csv(tmp_path / "front.csv")
    alone = {valve: result.evaluate([valve]).azp_m for valve in best["valves"].split()}
    assert table["adds"].tolist() == sorted(alone, key=alone.get)
    assert table["azp_m"].tolist() == pytest.approx([min(alone.values()), best["azp_m"]], abs=1e-3)
    assert all(replayed(tmp_path, row).least_pressure > 30 - 0.02 for row in (0, 1))
    assert "Stage 2" in capsys.readouterr().out


def test_workers_give_the_same_plain_runners_up_and_are_asked_only_once(
    quick_store, tmp_path, monkeypatch
):
    def tasks_run():
        return client.run(lambda dask_worker: dask_worker.state.executed_count).popitem()[1]

    result = paretoflow.load(quick_store)
    here = result.runners_up(simplify=True, workers=1)
    monkeypatch.setenv("PARETOFLOW_CACHE", str(tmp_path))
    with Client(n_workers=1, processes=False, dashboard_address="127.0.0.1:0") as client:
        there = result.runners_up(simplify=True, client=client)
        at_first = tasks_run()
        assert result.runners_up(simplify=True, client=client).equals(there)
        assert tasks_run() == at_first > 0
    assert len(here)
    pd.testing.assert_frame_equal(here, there)


def test_a_question_cannot_change_the_limits(quick_store):
    with pytest.raises(paretoflow.InputError, match="keeps the store's limits"):
        paretoflow.load(quick_store).build_order(min_pressure=25)
