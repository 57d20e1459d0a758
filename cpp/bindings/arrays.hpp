// Python's arrays as the solver's.
#pragma once

#include <pybind11/pybind11.h>

#include <optional>

#include "backend.hpp"

namespace fastphase::bindings {

enum class Element : std::uint8_t { Flag, Real, Complex };

struct Layout {
  Index count;
  Element element;
  std::optional<bool> is_float = std::nullopt;  ///< If only one precision will do.
};

/// Borrows a dense numpy array; None gives a null Array. The Python layer has already converted
/// what users pass, so a mismatch is its fault, caught here before it can corrupt memory.
Array borrow(const pybind11::handle& object, const Layout& layout);

}  // namespace fastphase::bindings
