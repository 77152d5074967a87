"""Fuzzes one target: python -m tools.fuzz.run TARGET [SECONDS]

`engine`, `session` and `link` are C, and need clang. `tables`, `traces` and `messages` are Python,
and need atheris. The corpus, and any input that fails, are kept in build/fuzz.
"""

import logging
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
C_TARGETS = ("engine", "session", "link")


def build(targets: tuple[str, ...], folder: Path, level: str = "-O1") -> list[Path]:
    """With AddressSanitizer and UndefinedBehaviorSanitizer."""
    clang = ["clang", "-std=c11", "-g1", level, f"-I{ROOT}/csrc", f"-I{ROOT}/csrc/include"]
    clang += ["-fsanitize=fuzzer,address,undefined", "-fno-sanitize-recover=all"]
    sources = sorted((ROOT / "csrc").rglob("*.c"))
    objects = [f"{index}.o" for index in range(len(sources))]
    for source, name in zip(sources, objects, strict=True):
        subprocess.run([*clang, "-c", source, "-o", name], cwd=folder, check=True)
    for target in targets:
        source = Path(__file__).with_name(f"{target}.c")
        subprocess.run([*clang, source, *objects, "-o", target], cwd=folder, check=True)
    return [folder / target for target in targets]


def fuzz_python(target: str, corpus: Path, options: list[str]) -> None:
    """The first byte of an input chooses the reader."""
    import atheris

    with atheris.instrument_imports(include=["v2ihil"]):
        from tools.fuzz.parsers import READERS

        readers = READERS[target]()
        with tempfile.TemporaryDirectory() as name:
            for index, reader in enumerate(readers):
                (corpus / f"example-{index}").write_bytes(bytes([index]) + reader.example)
                reader.feed(Path(name), reader.example)  # imports what the reader needs
    logging.disable()
    warnings.simplefilter("error", RuntimeWarning)

    def feed(data: bytes) -> None:
        if data:
            readers[data[0] % len(readers)].feed(corpus.parent, data[1:])

    atheris.Setup([target, *options], feed)
    atheris.Fuzz()


def main(target: str, seconds: str = "600") -> None:
    folder = ROOT / "build" / "fuzz" / target
    (corpus := folder / "corpus").mkdir(parents=True, exist_ok=True)
    options = [str(corpus), f"-artifact_prefix={folder}/", f"-max_total_time={seconds}"]
    options += ["-timeout=30", "-max_len=12000", "-len_control=20"]
    if target in C_TARGETS:
        sys.exit(subprocess.call([*build((target,), folder), *options]))
    fuzz_python(target, corpus, options)


if __name__ == "__main__":
    main(*sys.argv[1:])
