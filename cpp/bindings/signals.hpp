// Lets Ctrl-C end work that runs without the GIL.
#pragma once

#include <pybind11/pybind11.h>

#include <chrono>
#include <functional>

namespace fastphase::bindings {

// One step can take many seconds on a large frame, so it looks for Ctrl-C on the way.
inline std::function<void()> signal_poll() {
  using Clock = std::chrono::steady_clock;
  return [last = Clock::now()]() mutable {
    if (Clock::now() - last < std::chrono::milliseconds(100)) return;
    const pybind11::gil_scoped_acquire locked;
    last = Clock::now();
    if (PyErr_CheckSignals() != 0) throw pybind11::error_already_set();
  };
}

}  // namespace fastphase::bindings
