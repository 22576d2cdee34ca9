"""Load the project's source files into the input tables."""

from fractile.loading.inventory import Sources
from fractile.loading.loader import INPUT_TABLES, Loader, outlook
from fractile.pipeline.job import Job, Step, submit


def run(step: Step, sources: Sources) -> None:
    Loader(step, sources).load()


JOB = Job("load", run, settings=Sources, section="source", writes=INPUT_TABLES, outlook=outlook)

if __name__ == "__main__":
    submit(JOB)
