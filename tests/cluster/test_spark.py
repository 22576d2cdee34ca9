import pytest

from fractile.cli.checks import all_checks
from fractile.errors import FractileError

pytestmark = pytest.mark.spark


def test_results_come_back_in_order(cluster):
    assert cluster.map(lambda n: [n * n], range(50)) == [[n * n] for n in range(50)]


def test_a_refusal_in_a_task_reaches_the_user_as_it_was_raised(cluster):
    def refuse(_):
        raise FractileError("Do this instead.")

    with pytest.raises(FractileError, match=r"^Do this instead\.$"):
        cluster.map(refuse, [1, 2])


def test_an_unforeseen_error_shows_its_place_but_not_the_data(cluster):
    rows = ["household 4711"]
    with pytest.raises(RuntimeError, match="ValueError") as failure:
        cluster.map(lambda text: float(text), rows)
    assert "test_spark.py" in str(failure.value)
    assert "4711" not in str(failure.value)
    assert "household 4711" not in cluster._log.read_text()


def test_the_doctor_passes_a_sound_set_up(cluster, tmp_path):
    cluster.delta_session()
    (tmp_path / "fractile.toml").write_text("")
    checks = list(all_checks(tmp_path, None, None))
    assert [check for check in checks if not check[1]] == []
    assert {"Java", "versions", "jars", "warehouse", "executors"} <= {check[0] for check in checks}
