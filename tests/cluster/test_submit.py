import pytest

from fractile.cluster import jars
from fractile.cluster.submit import split_arguments, submit_command
from fractile.errors import FractileError
from fractile.project.file import Project


@pytest.fixture
def jar_folder(tmp_path, monkeypatch):
    for jar in jars.DELTA:
        (tmp_path / jar.file).touch()
    monkeypatch.setenv("FRACTILE_JARS", str(tmp_path))
    return tmp_path


def test_job_names_are_told_from_sparks_options():
    arguments = ["rank", "--conf", "a=b", "--verbose", "accounts", "--queue=q"]
    assert split_arguments(arguments) == (
        ["rank", "accounts"],
        ["--conf", "a=b", "--verbose", "--queue", "q"],
    )


@pytest.mark.parametrize("profile", ["standalone", "yarn", "kubernetes"])
def test_the_project_overrides_a_profile_and_the_users_jars_join_deltas(jar_folder, profile):
    project = Project.parse({"spark": {"executor": {"memory": "9g"}}}, jar_folder / "p.toml", None)
    command = submit_command(project, "yarn", profile, ["--jars", "mine.jar"])
    assert [word for word in command if "executor.memory=" in word] == ["spark.executor.memory=9g"]
    assert "spark.driver.memory=2g" in command
    given = command[command.index("--jars") + 1].split(",")
    assert given == [*(str(jar_folder / jar.file) for jar in jars.DELTA), "mine.jar"]


def test_a_folder_that_lacks_a_jar_is_named_with_the_remedy(jar_folder):
    (jar_folder / jars.DELTA[1].file).unlink()
    with pytest.raises(FractileError, match=r"lacks delta-storage.*fractile jars"):
        jars.find_jars()
