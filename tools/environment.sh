# Sourced by the other scripts: moves to the project's root and into its virtual environment.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

[ -x .venv/bin/python ] || "${PYTHON:-python3}" -m venv .venv
export PATH="$PWD/.venv/bin:$PATH" CMAKE_GENERATOR=Ninja
# Sleeping BLAS threads spin first, and take a core from whatever is being timed or tested.
export OPENBLAS_NUM_THREADS=1
CORES=$(getconf _NPROCESSORS_ONLN)
export CMAKE_BUILD_PARALLEL_LEVEL="${CMAKE_BUILD_PARALLEL_LEVEL:-$CORES}"

install() { python -m pip install --quiet --no-compile --disable-pip-version-check "$@"; }
step() { printf '\n== %s (%d s)\n' "$1" "$SECONDS"; }

# The path of a given Python, from the PATH or from pyenv.
find_python() {
  local candidate
  for candidate in "python$1" "${PYENV_ROOT:-$HOME/.pyenv}/versions/$1".*/bin/python; do
    if "$candidate" -c '' 2>/dev/null; then echo "$candidate"; return; fi
  done
  return 1
}
