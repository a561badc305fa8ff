"""For a lab, which starts a keeper on every switch and spares each the command's imports."""

import sys
from pathlib import Path

from ryu_qosrestore.queue_keeper.keeper import keep_queues

keep_queues(Path(sys.argv[1]))
