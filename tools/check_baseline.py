"""Check that an x86-64 build has AVX instructions only inside its dispatched kernels.

Usage: python tools/check_baseline.py WHEEL. Needs objdump, and symbols that are not stripped.
"""

import re
import subprocess
import sys
import tempfile
import zipfile
from collections import defaultdict
from pathlib import Path

# Anything with a VEX or EVEX prefix, and the commoner additions of SSE3 to SSE4.2 and BMI.
BEYOND = re.compile(
    r"v(?!er[rw])|k(mov|and|or|xor|not)|(popcnt|lzcnt|andn$|bextr|bls[imr]|bzhi|mulx|pdep|pext$"
    r"|s[ah][lr]x|rorx|movbe|movddup|h(add|sub)p|addsubp|pshufb|palignr|p?blend|round[sp]|ptest"
    r"|pm(ov[sz]x|ulld|(ax|in)(sb|sd|uw|ud))|p(ins|ext)r[bdq]|pcmp(eq|gt)q|insertps|crc32)"
)
DISPATCHED = re.compile(r"_avx(2|512)\b")


def offenders(library):
    listing = subprocess.check_output(["objdump", "-d", "--no-show-raw-insn", library], text=True)
    found, function = defaultdict(set), None
    for line in listing.splitlines():
        if start := re.match(r"[0-9a-f]+ <(.+)>:", line):
            function = start[1]
        elif (code := re.match(r"\s+[0-9a-f]+:\t(\w+)", line)) and BEYOND.match(code[1]):
            found[function].add(code[1])
    return found


def main(wheel):
    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(wheel) as archive:
        archive.extractall(folder)
        found = {
            (library.name, function): instructions
            for library in Path(folder).rglob("*.so")
            for function, instructions in offenders(library).items()
        }
    stray = {key: value for key, value in found.items() if not DISPATCHED.search(key[1])}
    for (library, function), instructions in stray.items():
        print(f"{library}: {function} uses {', '.join(sorted(instructions))}")
    print(
        f"{len(found) - len(stray)} dispatched functions, {len(stray)} others beyond the baseline"
    )
    return bool(stray)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
