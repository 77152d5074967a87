#!/usr/bin/python3
"""The flowgraph of closed_loop.grc, written out. Run it with the Python that has GNU Radio."""

import argparse

from car_and_array import CHAINS, CarAndArray
from gnuradio import gr, zeromq

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--soundings", default="tcp://127.0.0.1:5760")
parser.add_argument("--beams", default="tcp://127.0.0.1:5761")
parser.add_argument("--plans", default="tcp://127.0.0.1:5762")
parser.add_argument("--lockstep", action="store_true", help="wait for each plan, not for the clock")
options = parser.parse_args()

radio = CarAndArray(lockstep=options.lockstep)
soundings = zeromq.pub_sink(gr.sizeof_gr_complex, CHAINS, options.soundings, 100, True)
beams = zeromq.sub_msg_source(options.beams, 100, False)
plans = zeromq.sub_msg_source(options.plans, 100, False)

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
