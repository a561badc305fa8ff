"""Whether the pipeline is in a burst of requests or of repairs, and so should be quick."""

from ryu_qosrestore.control.jobs import DOWN, Job

REPAIR_TAKES_S = 0.5  # at most, from its start until the switches have its rules
BURST_FROM = 4  # jobs that wait
BURST_LASTS_S = 0.5  # requests come in waves, and one long search between two would hold them up


class Pace:
    def __init__(self) -> None:
        self._burst_until = self.repairing_until = self.restoring_until = 0.0

    def settles(self, job: Job, others: int, now: float) -> bool:
        """Whether a good pair will do for the job, in place of the best."""
        if others + 1 >= BURST_FROM:
            self._burst_until = now + BURST_LASTS_S
        return job.settles or (now < self._burst_until and job.kind != "optimise")

    def begun(self, job: Job, now: float) -> None:
        if job.kind == "repair":
            self.repairing_until = now + REPAIR_TAKES_S
            if job.rank[0] == DOWN:
                self.restoring_until = self.repairing_until
