"""Stands in for a car, a phased array and a USRP. Put your own hardware in its place."""

import threading
import time

import numpy as np
import pmt
from gnuradio import gr

ANTENNAS, CHAINS, PERIOD_S = 64, 4, 0.01
START_M, SPEED_MPS, LANE_M, HEIGHT_M = -55.0, 20.0, 8.5, 7.5


def true_psi_rad(time_s):
    x_m = START_M + SPEED_MPS * time_s
    return np.pi * x_m / np.sqrt(x_m**2 + LANE_M**2 + HEIGHT_M**2)


class CarAndArray(gr.sync_block):
    """Puts out one vector of chain samples a period, tagged with the plan that it was taken under.

    With lockstep it waits for each answer instead of keeping pace with the clock.
    """

    def __init__(self, steps=600, element_snr_db=0.0, lockstep=False):
        gr.sync_block.__init__(self, "Car and array", None, [(np.complex64, CHAINS)])
        self.steps, self.element_snr_db, self.lockstep = steps, element_snr_db, lockstep
        for port, handler in (("plan", self.take_plan), ("beam", self.take_beam)):
            self.message_port_register_in(pmt.intern(port))
            self.set_msg_handler(pmt.intern(port), handler)
        self.random = np.random.default_rng(0)
        self.plan, self.weights = 0, np.zeros((CHAINS, ANTENNAS))
        self.step, self.due_s = 0, 0.0
        self.gains, self.beams = {}, set()
        self.finished = threading.Event()

    def take_plan(self, message):
        plan = pmt.to_python(message)
        # A real front end writes these codes to its phase shifters here.
        codes = plan["codes"].reshape(plan["rf_chains"], plan["antennas"])
        self.weights = np.exp(2j * np.pi * codes / 2 ** plan["phase_bits"]) / np.sqrt(ANTENNAS)
        self.plan = plan["plan"]
        miss_rad = plan["psi_rad"] - true_psi_rad(plan["time_s"])
        gain = abs(np.mean(np.exp(1j * miss_rad * np.arange(ANTENNAS)))) ** 2
        self.gains[round(plan["time_s"] / PERIOD_S)] = gain

    def take_beam(self, message):
        self.beams.add(pmt.to_long(message))  # and here it selects the beam that carries data

    def sound(self, time_s):
        phase_rad = self.random.uniform(0, 2 * np.pi) + true_psi_rad(time_s) * np.arange(ANTENNAS)
        noise = self.random.normal(size=(ANTENNAS, 2)) @ [1, 1j] / np.sqrt(2)
        elements = np.exp(1j * phase_rad) + noise * 10 ** (-self.element_snr_db / 20)
        return self.weights.conj() @ elements

    def work(self, input_items, output_items):
        if self.step and self.lockstep and self.step - 1 not in self.gains:
            time.sleep(0.0005)
            return 0
        if not (self.lockstep and self.plan):
            time.sleep(max(self.due_s - time.monotonic(), 0))
            self.due_s = max(self.due_s, time.monotonic() - PERIOD_S) + PERIOD_S
        if self.step > self.steps:
            gain = np.mean(list(self.gains.values()))
            print(
                f"pointing_gain={gain:.4f} plans={len(self.gains)} beams={len(self.beams)}",
                flush=True,
            )
            self.finished.set()
            return -1
        # Until the first plan comes, the car waits and each sounding only asks for one.
        self.step += bool(self.plan) and self.step == 0
        time_s, item = self.step * PERIOD_S, self.nitems_written(0)
        output_items[0][0] = self.sound(time_s)
        stamp = pmt.make_tuple(pmt.from_uint64(int(time_s)), pmt.from_double(time_s % 1))
        self.add_item_tag(0, item, pmt.intern("rx_time"), stamp)
        self.add_item_tag(0, item, pmt.intern("plan"), pmt.from_long(self.plan))
        self.step += bool(self.plan)
        return 1
