#!/usr/bin/python3
"""The flowgraph of closed_loop.grc, written out. Run it with the Python that has GNU Radio."""

import argparse

from car_and_array import CHAINS, CarAndArray
from endpoints import endpoint
from gnuradio import gr, zeromq

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--soundings", help="an endpoint other than the default")
parser.add_argument("--beams", help="an endpoint other than the default")
parser.add_argument("--plans", help="an endpoint other than the default")
parser.add_argument("--lockstep", action="store_true", help="wait for each plan, not for the clock")
options = parser.parse_args()

radio = CarAndArray(lockstep=options.lockstep)
soundings = zeromq.pub_sink(
    gr.sizeof_gr_complex, CHAINS, options.soundings or endpoint("soundings"), 100, True
)
beams = zeromq.sub_msg_source(options.beams or endpoint("beams"), 100, False)
plans = zeromq.sub_msg_source(options.plans or endpoint("plans"), 100, False)

flowgraph = gr.top_block()
flowgraph.connect(radio, soundings)
flowgraph.msg_connect(beams, "out", radio, "beam")
flowgraph.msg_connect(plans, "out", radio, "plan")
flowgraph.start()
try:
    radio.finished.wait()
finally:
    flowgraph.stop()
    flowgraph.wait()
