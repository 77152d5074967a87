# Logs each warning once. It is compiled, since it sees every decision that Python is given.

LOG = logging.getLogger("v2ihil.warnings")


@cython.final
cdef class WarningLog:
    """Logs each warning once for each unit that it is about, with the cure.

    `unit_names` are those of a corridor, as far as they are known.
    """

    def __init__(self, unit_names=()):
        self.unit_names = tuple(unit_names) if len(unit_names) > 1 else ()

    def note(self, cnp.ndarray decisions not None):
        """Takes an array of dtype DECISION, whose rows need not be adjacent or aligned."""
        if cnp.PyArray_NDIM(decisions) != 1 or cnp.PyArray_ITEMSIZE(decisions) != sizeof(v2i_decision):
            raise InputError("Give a one-dimensional array of dtype v2ihil.DECISION.")
        cdef v2i_decision decision
        cdef Py_ssize_t row
        for row in range(cnp.PyArray_DIM(decisions, 0)):
            memcpy(&decision, cnp.PyArray_GETPTR1(decisions, row), sizeof(decision))
            if decision.warnings & (~self.seen[decision.unit] | V2I_UNIT_SILENT):
                self.log(&decision)

    cdef int log(self, const v2i_decision *decision) except -1:
        cdef uint32_t flag, left = decision.warnings
        cdef int unit
        while left:
            flag = left & (~left + 1)
            left ^= flag
            unit = decision.silent_unit if flag == V2I_UNIT_SILENT else decision.unit
            if not self.seen[unit] & flag:
                self.seen[unit] |= flag
                self.write(decision, unit, Warnings(flag))
        return 0

    cdef int write(self, const v2i_decision *decision, int unit, flag) except -1:
        fields, who = {"event": "warning", "vehicle": decision.vehicle}, "Vehicle"
        if self.unit_names or unit or decision.unit:
            fields["unit"] = self.unit_names[unit] if unit < len(self.unit_names) else unit
            who = f"Unit {fields['unit']!r}, vehicle"
        cure = explain_warning(flag)
        LOG.warning(
            "%s %d at %.3f s: %s: %s", who, decision.vehicle, decision.time_s, flag.name, cure,
            extra={"fields": fields | {"warning": flag.name.lower(), "cure": cure}})
        return 0
