# Sourced by the other scripts: moves to the project's root and into its virtual environment.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

[ -x .venv/bin/python ] || "${PYTHON:-python3}" -m venv .venv
export PATH="$PWD/.venv/bin:$PATH" CMAKE_GENERATOR=Ninja
# Sleeping BLAS threads spin first, and take a core from whatever is being timed or tested.
export OPENBLAS_NUM_THREADS=1
# Packages are installed uncompiled, to be compiled once as they are imported.
unset PYTHONDONTWRITEBYTECODE
CORES=$(getconf _NPROCESSORS_ONLN)
export CMAKE_BUILD_PARALLEL_LEVEL="${CMAKE_BUILD_PARALLEL_LEVEL:-$CORES}"
# Warnings are errors in CI. Elsewhere a newer compiler's new warning should not stop a build.
WERROR="${FASTPHASE_WERROR:-OFF}"

install() { python -m pip install --quiet --no-compile --disable-pip-version-check "$@"; }
step() { printf '\n== %s (%d s)\n' "$1" "$SECONDS"; }

# SOURCE BUILD [OPTION...]. Builds that are for checking, not timing, are compiled the quick way.
configure_quickly() {
  cmake -DCMAKE_BUILD_TYPE=None -DCMAKE_UNITY_BUILD=ON -DFASTPHASE_DISPATCH=OFF \
    -DFASTPHASE_OPTIMIZE=OFF "-DFASTPHASE_WERROR=$WERROR" --log-level=WARNING \
    -S "$1" -B "${@:2}" >/dev/null
}

configure_with_python() {
  configure_quickly . "$@" -DFASTPHASE_PYTHON=ON "-DPython_EXECUTABLE=$PWD/.venv/bin/python" \
    "-Dpybind11_DIR=$(python -m pybind11 --cmakedir)"
}

# These extras' versions are pinned in pyproject.toml, so that the same code always passes.
pinned() { grep "^$1 = " pyproject.toml | grep -o '[a-z-]*==[0-9.]*'; }
# shellcheck disable=SC2046
install_linters() { install cmake ninja numpy pybind11 pyfftw pytest $(pinned lint); }
# shellcheck disable=SC2046
install_docs() { install $(pinned docs); }

# Another major version is as good as none: the back end is written for this one.
has_nvcc() { [[ $(nvcc --version 2>/dev/null) == *"release 13."* ]]; }
has_system_fftw() {
  echo 'int main() {}' | "${CXX:-c++}" -x c++ - -lfftw3 -lfftw3f -o /dev/null 2>/dev/null
}
install_cufft() { install 'nvidia-cufft>=12,<13'; }

# The path of a given Python, from the PATH or from pyenv.
find_python() {
  local candidate
  for candidate in "python$1" "${PYENV_ROOT:-$HOME/.pyenv}/versions/$1".*/bin/python; do
    if "$candidate" -c '' 2>/dev/null; then echo "$candidate"; return; fi
  done
  return 1
}
