"""One device of SoapySDR 0.8's C interface, through cffi."""

from functools import cache
from typing import Any

from cffi import FFI

from v2ihil.core.errors import InputError, RunError

RX = 1
END_BURST, HAS_TIME = 2, 4
TIMEOUT, CORRUPTION, OVERFLOW, NOT_SUPPORTED, TIME_ERROR = -1, -3, -4, -5, -6

_DECLARATIONS = """
const char *SoapySDR_getABIVersion(void);
const char *SoapySDR_errToStr(int);
int SoapySDRDevice_lastStatus(void);
const char *SoapySDRDevice_lastError(void);
void *SoapySDRDevice_makeStrArgs(const char *);
int SoapySDRDevice_unmake(void *);
size_t SoapySDRDevice_getNumChannels(void *, int);
int SoapySDRDevice_setClockSource(void *, const char *);
int SoapySDRDevice_setTimeSource(void *, const char *);
int SoapySDRDevice_setAntenna(void *, int, size_t, const char *);
int SoapySDRDevice_setSampleRate(void *, int, size_t, double);
double SoapySDRDevice_getSampleRate(void *, int, size_t);
int SoapySDRDevice_setBandwidth(void *, int, size_t, double);
int SoapySDRDevice_setFrequency(void *, int, size_t, double, void *);
double SoapySDRDevice_getFrequency(void *, int, size_t);
_Bool SoapySDRDevice_hasGainMode(void *, int, size_t);
int SoapySDRDevice_setGainMode(void *, int, size_t, _Bool);
int SoapySDRDevice_setGain(void *, int, size_t, double);
_Bool SoapySDRDevice_hasHardwareTime(void *, const char *);
long long SoapySDRDevice_getHardwareTime(void *, const char *);
void *SoapySDRDevice_setupStream(void *, int, const char *, const size_t *, size_t, void *);
int SoapySDRDevice_closeStream(void *, void *);
int SoapySDRDevice_activateStream(void *, void *, int, long long, size_t);
int SoapySDRDevice_deactivateStream(void *, void *, int, long long);
int SoapySDRDevice_readStream(void *, void *, void *const *, size_t, int *, long long *, long);
"""


@cache
def load_library() -> tuple[FFI, Any]:
    ffi = FFI()
    ffi.cdef(_DECLARATIONS)
    for name in ("libSoapySDR.so.0.8", "SoapySDR"):
        try:
            library: Any = ffi.dlopen(name)
        except OSError:
            continue
        if ffi.string(library.SoapySDR_getABIVersion())[:3] == b"0.8":
            return ffi, library
    raise InputError(
        '[radio] kind = "soapy" needs the SoapySDR 0.8 library. Install it with the module of '
        "your device: on Debian, soapysdr-module-uhd, -bladerf or -lms7."
    )


class SoapyDevice:
    def __init__(self, arguments: str) -> None:
        self.ffi, self._library = load_library()
        self.name = f"SoapySDR device {arguments!r}"
        self._handle = self._library.SoapySDRDevice_makeStrArgs(arguments.encode())
        self._check("open", " Check [radio] uri, the cable, and that its module is installed.")

    def _text(self, pointer: Any) -> str:
        text = self.ffi.string(pointer)
        return text.decode(errors="replace") if isinstance(text, bytes) else text

    def _check(self, action: str, cure: str = "") -> None:
        if self._library.SoapySDRDevice_lastStatus():
            cause = self._text(self._library.SoapySDRDevice_lastError()).rstrip(". \n")
            raise RunError(f"{self.name}: {action} failed: {cause}.{cure}")

    def call(self, function: str, *arguments: object) -> Any:
        """SoapySDRDevice_FUNCTION(device, ...). An exception in the module raises RunError."""
        result = getattr(self._library, f"SoapySDRDevice_{function}")(self._handle, *arguments)
        self._check(function)
        return result

    def failure(self, action: str, code: int) -> RunError:
        cause = self._text(self._library.SoapySDR_errToStr(code))
        return RunError(f"{self.name}: {action} failed: {cause}.")
