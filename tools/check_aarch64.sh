#!/usr/bin/env bash
# Build spdopt for aarch64, and run tests under qemu: by default, every kernel against NumPy.
# The arguments go to pytest. It needs Debian's gcc-aarch64-linux-gnu, libc6-dev-arm64-cross and
# qemu-user. Set WORK to a folder to keep the build between runs.
set -euo pipefail
cd "$(dirname "$0")/.."
work=${WORK:-$(mktemp -d)}
[ -n "${WORK:-}" ] || trap 'rm -rf "$work"' EXIT
root=$work/root

if [ ! -x "$work/python" ]; then
  # Debian's Python for arm64, unpacked beside the system and not into it.
  mkdir -p "$work"/apt/{lists,archives}/partial "$root" && touch "$work/apt/status"
  apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64
    -o Dir::State::Lists="$work/apt/lists" -o Dir::State::Status="$work/apt/status"
    -o Dir::Cache="$work/apt" -o Dir::Cache::Archives="$work/apt/archives")
  "${apt[@]}" update
  "${apt[@]}" install -y --download-only --no-install-recommends python3 libpython3-dev libstdc++6
  for package in "$work"/apt/archives/*.deb; do dpkg -x "$package" "$root"; done
  version=$(basename "$(readlink "$root/usr/bin/python3")")
  python3 -m compileall -qq "$root/usr/lib/$version" || true # which is slow under qemu

  python3 -m venv "$work/host"
  "$work/host/bin/pip" install -q meson-python ninja Cython
  "$work/host/bin/pip" install -q --target "$root/usr/lib/python3/dist-packages" \
    --only-binary :all: --python-version "${version#python}" \
    --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 \
    scikit-learn narwhals pytest pytest-xdist hypothesis pandas "dask[array]" matplotlib pillow \
    autograd pyriemann pymanopt

  # Its own name as argv[0] makes this script `sys.executable`, so that subprocesses work.
  cat > "$work/python" <<SCRIPT
#!/bin/sh
PYTHONHOME=$root/usr exec qemu-aarch64 -cpu neoverse-n1 -L $root -0 $work/python $root/usr/bin/python3 "\$@"
SCRIPT
  chmod +x "$work/python"
fi

cat > "$work/cross.ini" <<CROSS
[binaries]
c = 'aarch64-linux-gnu-gcc'
ar = 'aarch64-linux-gnu-ar'
strip = 'aarch64-linux-gnu-strip'
python = '$work/python'
[built-in options]
c_args = ['-idirafter', '$root/usr/include']
[host_machine]
system = 'linux'
cpu_family = 'aarch64'
cpu = 'aarch64'
endian = 'little'
CROSS
PATH=$work/host/bin:$PATH pip install -q --no-build-isolation --no-deps --upgrade . \
  --target "$root/usr/lib/python3/dist-packages" \
  -Cbuild-dir="$work/build" -Csetup-args=--cross-file="$work/cross.ini"

"$work/python" -c "import platform, spdopt; print(platform.machine()); spdopt.show_config()"
(($#)) || set -- tests/core tests/markov/test_lanes.py
OMP_NUM_THREADS=1 "$work/python" -m pytest -q "$@"
