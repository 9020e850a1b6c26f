"""Makes the sample of the records that plug-ins and the site's join put in the topics.

python tests/samples/make_deployment.py

A released version's sample must stay as it is.
"""

from pathlib import Path

import numpy as np

from pvsentry.schemas import wire
from pvsentry.schemas.commands import NewBaseline
from pvsentry.schemas.config import Config
from pvsentry.schemas.frames import Frame
from pvsentry.streams.files.plugin_file import load_plugins
from pvsentry.streams.kafka.transport import records
from pvsentry.streams.kafka.worker.site_joins import SiteJoins
from pvsentry.streams.kafka.worker.stream import pack
from pvsentry.streams.runtime.embedded import Pipeline
from pvsentry.streams.runtime.topology import deployment

HERE = Path(__file__).parent
times = (1_717_200_000 + 900 * np.arange(8)) * 10**9
values = np.array([[650.0] * 8, [900.0] * 8], np.float32)
frame = Frame(site="north", unit="roof", channels=("v_dc", "p_ac"), times=times, values=values)
deploy = deployment(load_plugins([HERE.parents[1] / "examples" / "overvoltage.py"]))
publication = records.Publication(units=("roof",), start=times[0], end=times[-1])
published = records.SiteFrame(frame=frame, hold_from=times[4], publication=publication)
order = records.Order(site="north", unit="roof", command=NewBaseline())

joins, pipeline = SiteJoins(Config()), Pipeline()
joins.take(published)
pipeline.command(deploy)
pipeline.feed(frame)
stored = (
    published,
    records.SiteOrder(order=order, relayed=True),
    records.Amendment(site="north", unit="roof", offset=7, commands=(deploy,)),
    pipeline.stage.states["plugins"],
)
parts = {value.wire_name: wire.encode(value) for value in stored} | joins.blobs(everything=True)
(HERE / "deployment-v1.bin").write_bytes(pack(parts))
